"""Which format a network file is in: by its content, and failing that by its suffix.

A format that is known but not read is refused by name, with a way to convert it.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from gnnpr.errors import InputError
from gnnpr.formats.epanet import read_epanet
from gnnpr.formats.file import File
from gnnpr.formats.gis import is_gis, read_geojson, read_gis
from gnnpr.formats.graphs import read_gexf, read_gml, read_graphml, read_node_link, read_tntp
from gnnpr.formats.matpower import read_matpower
from gnnpr.formats.opendss import read_opendss
from gnnpr.formats.pandapower import is_pandapower, pandapower_in, read_pandapower
from gnnpr.formats.pypsa import pypsa_in
from gnnpr.formats.sheets import Book, read_book, read_text
from gnnpr.formats.tables import Network
from gnnpr.formats.traffic import SNDLIB_SIGN, read_sndlib


class Format(NamedTuple):
    name: str
    suffix: str
    sign: str  # a pattern that the start of the text has
    read: Callable[[File], Network]


_OPENDSS = (
    r'(?im)^[ \t]*(new\s+(object\s*=\s*)?"?([a-z]+\.\S+\s+\w+\s*=|circuit\.|line\.)|(compile|redirect)\s.*\.dss\b)'
)
FORMATS = [
    Format("GEXF", ".gexf", r"\A\s*(<(?s:.*))?<(\w+:)?gexf\b", read_gexf),
    Format("GraphML", ".graphml", r"\A\s*(<(?s:.*))?<(\w+:)?graphml\b", read_graphml),
    Format("EPANET", ".inp", r"(?im)^[ \t]*\[(JUNCTIONS|RESERVOIRS|PIPES)\]", read_epanet),
    Format("MATPOWER", ".m", r"(?m)^[ \t]*(function\s+mpc\b|\w+\.bus\s*=\s*\[)", read_matpower),
    Format("SNDlib", ".sndlib", SNDLIB_SIGN, read_sndlib),
    Format("TNTP", ".tntp", r"(?m)^[ \t]*<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>", read_tntp),
    Format("OpenDSS", ".dss", _OPENDSS, read_opendss),
    Format("GML", ".gml", r"(?m)(^|\"\s+)[ \t]*graph(?:\s|\#.*+)*+\[", read_gml),
]

_OGR = "save it as GeoPackage in QGIS, or with ogr2ogr network.gpkg FILE"
_TABLES = "export its nodes and links as CSV, with the columns id, and source and target"
_OSM = "convert it with osmnx.save_graphml(osmnx.graph_from_xml(path), 'network.graphml')"
_GEPHI = "open it in Gephi, and save it as GEXF"
_SNDLIB = "an SNDlib file of another kind; give the network in SNDlib's native format"
_BINARY = {  # how the bytes start
    rb"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    rb"\x1f\x8b|BZh9|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"MATLAB \d": "a MATLAB .mat file; in MATPOWER, write it as a .m file with savecase",
    rb"\x89HDF|CDF[\x01\x02]": "netCDF or HDF5; in PyPSA, use export_to_csv_folder, and give that folder",
    rb"PAR1": "a Parquet file; save it as CSV or GeoPackage",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code; save it as JSON, GraphML or CSV",
    rb"fgb\x03": f"a FlatGeobuf file; {_OGR}",
    rb"(?s:.{6})OSMHeader": f"OpenStreetMap data; unpack it with osmium cat FILE -o map.osm, and {_OSM}",
    rb"(?s:.{0,4})<EPANET2>": "an EPANET project; in EPANET, use File > Export > Network, for a .inp file",
}
_TEXT = {  # each of these would otherwise be misread as a list of links, or as another format
    r"(?i)\A(?:\s|%.*)*+\*(network|vertices)\b": f"a Pajek file; {_GEPHI}",
    r"(?i)\A\s*(nodedef>|dl[\s,]+n\s*=|\(tlp\s)": f"a GDF, UCINET or Tulip file; {_GEPHI}",
    r'\A(?:\s|//.*|#.*|/\*(?s:.*?)\*/)*+(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{': f"a DOT file; {_GEPHI}",
    r"\A\s*\?SNDlib(?!.*type: *network)": _SNDLIB,
    r"\A%%MatrixMarket": f"a Matrix Market file; {_TABLES}",
    r"\A(?:c\b.*\n|\n)*+p\s+[a-z]+\s+\d+\s+\d+|\A33D32945": f"a DIMACS or SteinLib file; {_TABLES}",
    r"\A(?:\s|#.*)*+(LEDA\.GRAPH|@nodes\b)": f"a LEDA or LEMON file; {_TABLES}",
    r"\A(?:\d+( [^\d\n].*)?\n)++#\n\d+ \d+": "a Trivial Graph Format file; save it as GraphML in yEd",
    r"(?m)^(NODE_COORD|EDGE_WEIGHT)_SECTION": f"a TSPLIB file; {_TABLES}",
    r"(?im)^\[(CONDUITS|SUBCATCHMENTS|OUTFALLS)\]": "a SWMM model; export its layers as shapefiles or GeoJSON",
    r"(?i)END OF BUS DATA": "a PSS/E RAW file; load it in MATPOWER or pandapower, and use savecase or to_json",
    r"(?m)^BUS DATA FOLLOWS": "an IEEE Common Data Format file; convert it with MATPOWER's cdf2mpc",
    r"(?m)^(object\s+\w+(:\S*)?\s*\{|module\s+powerflow\b)": f"a GridLAB-D model; {_TABLES}",
}
_SUFFIXES = dict.fromkeys((".adjlist", ".multiline_adjlist"), f"an adjacency list; {_TABLES}")
_XML = {  # by the root
    "kml": f"a KML file; {_OGR}",
    "gpx": f"a GPX file; {_OGR}",
    "FeatureCollection": f"a Geography Markup Language file; {_OGR}",
    "osm": f"OpenStreetMap data; {_OSM}",
    "RDF": "a CIM or other RDF file; load it with pandapower's from_cim, and write it with to_json",
    "net": "a SUMO network; export it with netconvert and xml2csv",
    "graph": "an XGMML file; export it as GraphML from Cytoscape",
}
_JSON = {  # by a key
    "adjacency": "an adjacency list in JSON; write it with networkx.node_link_data",
    "objects": f"TopoJSON; {_OGR}",
    "geometryType": f"Esri JSON; {_OGR}",
    "baseMVA": "a PowerModels case; write it with export_matpower",
}


def parse(file: File) -> Network:
    """Raises InputError for a malformed file, or one in a format that is not read."""
    if is_gis(file):
        return read_gis(file)
    if not file.is_folder:
        _refuse_binary(file)
    if file.is_folder or file.is_workbook:
        book = Book(file)
        may_be_model = file.role == "network" and not file.layers
        return (may_be_model and (pandapower_in(file, book) or pypsa_in(file, book))) or read_book(book)
    if file.is_json:
        return _read_json(file)
    _refuse_text(file)
    by_content = [form for form in FORMATS if re.search(form.sign, file.head)]
    for form in by_content or [form for form in FORMATS if form.suffix == file.suffix]:
        return replace(form.read(file), format=form.name)
    return read_text(file)


def _refuse_binary(file: File) -> None:
    for start, what in _BINARY.items():
        if re.match(start, file.data):
            raise _refusal(file, what)


def _refuse_text(file: File) -> None:
    root = file.xml_root
    if root not in (None, "graphml", "gexf"):
        is_sndlib = re.search("(?i)sndlib|<networkStructure", file.head)
        raise _refusal(file, _XML.get(root, _SNDLIB if is_sndlib else f"XML of another kind (<{root}>); {_TABLES}"))
    for sign, what in _TEXT.items():
        if not root and re.search(sign, file.head):
            raise _refusal(file, what)
    if file.suffix in _SUFFIXES:
        raise _refusal(file, _SUFFIXES[file.suffix])


def _read_json(file: File) -> Network:
    data = file.json_object
    if (signs := data.keys() & _JSON) and not ("nodes" in data and data.keys() & {"edges", "links"}):
        raise _refusal(file, _JSON[min(signs)])
    if data.get("type") in ("FeatureCollection", "Feature") and "nodes" not in data:
        return read_geojson(file)
    return read_pandapower(file) if is_pandapower(data) else read_node_link(file)


def _refusal(file: File, what: str) -> InputError:
    return InputError(f"gnnpr does not read {file.name}: it is {what}.")
