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
def voltages():
    """An AC power flow of a feeder's normal state, from the fields of its nodes and links alone; per unit, by node."""

    def voltages(problem):
        at = {node.id: number for number, node in enumerate(problem.nodes)}
        admittance = np.eye(len(at), dtype=complex) * 1e-12
        for link in problem.circuits:
            ends, turns = [at[link.source], at[link.target]], np.array([1 / (link.ratio or 1), 1])
            series = 1 / (complex(link.resistance or 0, link.reactance or 0) or 1e-7)
            own = series * np.array([[1, -1], [-1, 1]]) + 0.5j * (link.susceptance or 0) * np.eye(2)
            admittance[np.ix_(ends, ends)] += own * np.outer(turns, turns) * (not link.is_open)
        held = np.array([node.control for node in problem.nodes])
        power = [complex((n.load or 0) - (n.generation or 0), n.reactive_load or 0) / 100 for n in problem.nodes]
        volts = np.array([node.voltage or 1 for node in problem.nodes], complex)
        for _ in range(40):
            currents = -np.conj(power / volts) - admittance[:, held] @ volts[held]
            volts[~held] = np.linalg.solve(admittance[np.ix_(~held, ~held)], currents[~held])
        return dict(zip(at, abs(volts), strict=True))

    return voltages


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
