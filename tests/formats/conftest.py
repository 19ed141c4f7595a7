from pathlib import Path

import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely

import gnnpr


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a dictionary of sheets to a file, and give its path."""

    def save(name, content, encoding="utf-8"):
        path = tmp_path / name
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def read(save, caplog):
    """`gnnpr.read` on texts: the source, then tables of links. It leaves its notices in `read.said`."""

    def read(source, *links, name="n.csv", **options):
        if isinstance(damage := options.get("damage"), str):
            options["damage"] = save("damage.csv", damage)
        paths = [save(f"l{number or ''}.csv", text) for number, text in enumerate(links)]
        caplog.clear()
        source = source if isinstance(source, Path) else save(name, source)
        problem = gnnpr.read(source, **{"links": paths} | options)
        read.said = "\n".join(message for message in caplog.messages if not message.startswith("No node has a"))
        return problem

    return read


@pytest.fixture
def layer():
    """Have GDAL write pairs of well-known text and attributes as a layer."""

    def layer(path, name, features, crs="EPSG:32631"):
        shapes = shapely.from_wkt([text for text, _ in features])
        fields = list(features[0][1])
        columns = [np.array([row[field] for _, row in features]) for field in fields]
        columns = [column.astype(object) if column.dtype.kind == "U" else column for column in columns]
        pyogrio.raw.write(
            path, shapely.to_wkb(shapes), columns, fields, layer=name, crs=crs, geometry_type=shapes[0].geom_type
        )
        return path

    return layer
