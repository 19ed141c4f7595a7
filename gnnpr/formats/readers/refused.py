"""Formats that are known but not read, each with a way to convert it."""

import re
from pathlib import PurePath
from typing import NoReturn

from gnnpr.errors import InputError, listed
from gnnpr.formats.tables.edge_lists import adjacency_list
from gnnpr.formats.tables.file import File

_NETWORKX = "convert it with networkx.write_graphml(networkx.{}, 'network.graphml')"
_OGR = "save it as GeoPackage in QGIS, or with ogr2ogr network.gpkg FILE"
_TABLES = "export its nodes and links as CSV, with the columns id, and source and target"
_SNDLIB = f"most of its networks are built in (gnnpr topologies sndlib); for another, {_TABLES}"
_OSM = "convert it with osmnx.save_graphml(osmnx.graph_from_xml(path), 'network.graphml')"
_POWER = "load it in MATPOWER or pandapower, and write it with savecase or to_json"
_OPENDSS = "an OpenDSS script", "docs/models.md has a short script that exports it as nodes.csv and links.csv"

_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected workbook", "save it as plain xlsx or CSV"),
    (rb"\x1f\x8b|BZh9|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "compressed", "unpack it first"),
    (rb"MATLAB \d", "a MATLAB .mat file", "in MATPOWER, write it as a .m file with savecase"),
    (rb"\x89HDF|CDF[\x01\x02]", "netCDF or HDF5", "in PyPSA, use export_to_csv_folder, and give that folder"),
    (rb"PAR1", "a Parquet file", "save it as CSV or GeoPackage"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", "save it as JSON, GraphML or CSV"),
    (rb"fgb\x03", "a FlatGeobuf file", _OGR),
    (rb"(?s:.{6})OSMHeader", "OpenStreetMap data", f"unpack it with osmium cat FILE -o map.osm, and {_OSM}"),
    (
        rb"<EPANET2>|(?s:.{0,4})<EPANET2>",
        "an EPANET project",
        "in EPANET, use File > Export > Network, for a .inp file",
    ),
)
_TEXT = (
    (r"(?i)\A(?:\s|%.*)*+\*(network|vertices)\b", "a Pajek file", _NETWORKX.format("read_pajek(path)")),
    (r"\A\s*\?SNDlib", "an SNDlib file", _SNDLIB),
    (r"\A%%MatrixMarket", "a Matrix Market file", _NETWORKX.format("from_scipy_sparse_array(scipy.io.mmread(path))")),
    (
        r'\A(?:\s|//.*|#.*|/\*(?s:.*?)\*/)*+(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{',
        "a Graphviz DOT file",
        "convert it with gv2gml",
    ),
    (r"\A(?:c\b.*\n|\n)*+p\s+[a-z]+\s+\d+\s+\d+", "a DIMACS file", "keep its `a` or `e` lines, less the letter"),
    (r"\A\s*nodedef>", "a GDF file", "save it as GEXF in Gephi"),
    (r"(?i)\A\s*dl[\s,]+n\s*=", "a UCINET DL file", "save it as GEXF in Gephi"),
    (r"\A(?:\s|#.*)*+LEDA\.GRAPH", "a LEDA file", _NETWORKX.format("read_leda(path)")),
    (r"\A(?:\s|#.*)*+@nodes\b", "a LEMON file", _TABLES),
    (r"\A\s*\(tlp\s", "a Tulip file", "export it as GML"),
    (r"\A(?:\d+( [^\d\n].*)?\n)++#\n\d+ \d+", "a Trivial Graph Format file", "save it as GraphML in yEd"),
    (r"(?m)^(NODE_COORD|EDGE_WEIGHT)_SECTION", "a TSPLIB file", _TABLES),
    (r"\A33D32945", "a SteinLib file", "keep its `E` lines, less the letter"),
    (r"(?im)^\[(CONDUITS|SUBCATCHMENTS|OUTFALLS)\]", "a SWMM model", "export its layers as shapefiles or GeoJSON"),
    (r"(?i)END OF BUS DATA", "a PSS/E RAW file", _POWER),
    (r"(?m)^BUS DATA FOLLOWS", "an IEEE Common Data Format file", "convert it with MATPOWER's cdf2mpc"),
    (r"(?im)^[ \t]*(new\s+(object\s*=\s*)?\"?[a-z]+\.\S+\s+\w+\s*=|(compile|redirect)\s.*\.dss\b)", *_OPENDSS),
    (r"(?im)^new\s+(object\s*=\s*)?\"?(circuit|line)\.", *_OPENDSS),
    (r"(?m)^(object\s+\w+(:\S*)?\s*\{|module\s+powerflow\b)", "a GridLAB-D model", _TABLES),
)
_XML = {
    "kml": ("a KML file", _OGR),
    "gpx": ("a GPX file", _OGR),
    "FeatureCollection": ("a Geography Markup Language file", _OGR),
    "osm": ("OpenStreetMap data", _OSM),
    "RDF": ("a CIM or other RDF file", "load it with pandapower's from_cim, and write it with to_json"),
    "net": ("a SUMO network", "export it with netconvert and xml2csv"),
    "graph": ("an XGMML file", "export it as GraphML from Cytoscape"),
}
_JSON = {
    "adjacency": ("an adjacency list in JSON", "write it with networkx.node_link_data"),
    "objects": ("TopoJSON", _OGR),
    "geometryType": ("Esri JSON", _OGR),
    "baseMVA": ("a PowerModels case", "write it with export_matpower"),
}


def claims(file: File) -> bool:
    return _refusal(file) is not None


def parse(file: File) -> NoReturn:
    raise _refusal(file) or AssertionError("only what is claimed is refused")


def refuse_binary(file: File) -> None:
    """Raise InputError for a known file that is not text."""
    for start, name, way in _BINARY:
        if re.match(start, file.data):
            raise InputError(f"{file.name} is {name}; {way}.")


def archive(name: str, members: list[PurePath]) -> InputError:
    """For a zip archive without map layers."""
    if any(path.suffix.lower() == ".kml" for path in members):
        return InputError(f"{name} is a KMZ file (zipped KML), which gnnpr does not read; {_OGR}.")
    held = f"It holds {listed(members)}; unpack it, and give the file or the folder." if members else "It is empty."
    return InputError(f"{name} has no .shp file or other map layer. {held}")


def _refusal(file: File) -> InputError | None:
    found = next(((name, way) for sign, name, way in _TEXT if re.search(sign, file.head)), None)
    if file.is_json:
        data = file.json_object
        ours = "nodes" in data and ("edges" in data or "links" in data)
        found = None if ours else next((_JSON[key] for key in _JSON if key in data), None)
    elif (root := file.xml_root) not in (None, "graphml", "gexf"):
        found = _XML.get(str(root), (f"XML of another kind (<{root}>), not GraphML or GEXF", _TABLES))
        if root == "network":
            sndlib = "sndlib" in file.head.lower() or "<networkStructure" in file.head
            found = ("an SNDlib file", _SNDLIB) if sndlib else ("a MATSim or other XML network", _TABLES)
    elif file.suffix == ".dss":
        found = _OPENDSS
    elif not found and file.suffix in (".adjlist", ".multiline_adjlist"):
        return adjacency_list(file.name)
    return found and InputError(f"{file.name} is {found[0]}, which gnnpr does not read; {found[1]}.")
