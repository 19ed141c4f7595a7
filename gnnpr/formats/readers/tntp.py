"""TNTP road networks: the file of links, and the file of node coordinates."""

import re

from gnnpr.errors import InputError
from gnnpr.formats.limits import check_count
from gnnpr.formats.tables.cells import is_number
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.table import Network, Table

_METADATA = re.compile(r"^[ \t]*<([^<>\n]+)>(.*)", re.MULTILINE)


def claims(file: File) -> bool:
    return bool(re.search(r"^[ \t]*<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>", file.head, re.MULTILINE))


def parse(file: File) -> Network:
    """Raises InputError for a table of trips, or a file with fewer links than it states."""
    stated = {key.strip().upper(): value.strip() for key, value in _METADATA.findall(file.head)}
    if "TOTAL OD FLOW" in stated or re.search(r"^\s*Origin\s+\d", file.head, re.MULTILINE):
        raise InputError(f"{file.name} is a TNTP table of trips; give the network, whose name ends in _net.tntp.")
    check_count(file.name, file.text.count("\n") - 100, "links")
    table, names = Table(file.name, separator="\t"), list[str]()
    for place, line in enumerate(file.text.split("\n"), 1):
        text = line.strip().removesuffix(";").strip()
        if not text or text.startswith("<"):
            continue
        # Ids may have letters, but a row of data has numbers, and a header has none.
        if not table.rows and (text.startswith("~") or not any(map(is_number, text.split()))):
            cells = re.split(r"\s*\t\s*|\s{2,}" if "\t" in text else r"\s+", text.lstrip("~ \t"))
            names = cells if len(cells) > 1 else names
        elif not text.startswith("~"):
            cells = text.split()
            if not table.rows and len(names) != len(cells):  # the order of the first columns is fixed
                names = ["init_node", "term_node"] if stated else ["node", "x", "y"]
            table.add(dict(zip(names, cells, strict=False)), place)
    if not stated and (file.role == "nodes" or names[:1] in (["node"], ["Node"])):
        return Network(table, [])
    count = stated.get("NUMBER OF LINKS", "")
    if count.isdecimal() and count != str(len(table.rows)):
        file.notices.append(f"{file.name} states {count} links but has {len(table.rows)}; it may be cut short.")
    if (first := stated.get("FIRST THRU NODE", "1")) not in ("0", "1"):
        file.notices.append(f"{file.name}: service may pass through the zones, the nodes below {first}, as any other.")
    return Network(None, [table], directed=True)
