"""A module for each format of network file, and the registry that finds the right one.

A reader has `claims(file) -> bool`, which looks at the content, and `parse(file) -> Network`.
"""

from importlib import import_module
from typing import NamedTuple

from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Network


class Format(NamedTuple):
    name: str
    module: str
    suffixes: tuple[str, ...] = ()


# They are asked in this order, so those that are not text come first.
FORMATS = (
    Format("shapefile or GeoPackage", "gis", (".shp", ".gpkg")),
    Format("workbook or folder of tables", "sheets", (".xlsx", ".ods")),
    Format("another format", "refused"),
    Format("GeoJSON", "geojson", (".geojson",)),
    Format("pandapower JSON", "power.pandapower"),
    Format("node-link JSON", "node_link", (".json",)),
    Format("GEXF", "gexf", (".gexf",)),
    Format("GraphML", "graphml", (".graphml",)),
    Format("EPANET", "water.epanet", (".inp",)),
    Format("MATPOWER", "power.matpower", (".m",)),
    Format("TNTP", "tntp", (".tntp",)),
    Format("GML", "gml", (".gml",)),
    Format("table or edge list", "text_table", (".csv", ".tsv")),
)


def parse(file: File) -> Network:
    """By the first reader that claims the content, or else by the suffix. Raises InputError for a malformed file."""
    readers = {form: import_module(f"{__name__}.{form.module}") for form in FORMATS}
    claimed = (form for form, reader in readers.items() if reader.claims(file))
    form = next(claimed, None) or next((form for form in FORMATS if file.suffix in form.suffixes), FORMATS[-1])
    network: Network = readers[form].parse(file)
    network.format = network.format or form.name
    return network
