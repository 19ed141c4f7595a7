"""The files of map layers in a folder or a zip archive, and the parts of a shapefile or a geodatabase."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path, PurePath

from gnnpr.errors import InputError
from gnnpr.formats.tables import workbook
from gnnpr.formats.tables.file import File
from gnnpr.formats.tables.text import read_bytes

Members = dict[PurePath, Callable[[], bytes]]  # each file by its path inside, and how to load it
SHAPEFILE = b"\x00\x00\x27\x0a"
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_DEPTH = 3  # of the folders that are searched
_GEODATABASE_FILE = re.compile(r"a[0-9a-f]{8}\.(gdbtable|gdbtablx|gdbindexes)")


def in_folder(folder: str) -> Members:
    root = Path(folder)
    paths = (path for depth in range(1, _DEPTH + 1) for path in sorted(root.glob("/".join(["[!.]*"] * depth))))
    return {path.relative_to(root): partial(read_bytes, str(path)) for path in paths if _has_content(path)}


def in_archive(file: File) -> Members:
    archive = workbook.opened(file.name, file.data)
    names = (member.filename for member in archive.infolist() if member.file_size)
    members: Members = {PurePath(name.replace("\\", "/")): partial(archive.read, name) for name in names}
    return {path: load for path, load in members.items() if not path.name.startswith(".")}


def beside(name: str) -> Members:
    """The parts of the shapefile of which this is one."""
    paths = (Path(name).with_suffix(case(suffix)) for suffix in _PARTS for case in (str.upper, str.lower))
    return {PurePath(path.name): partial(read_bytes, str(path)) for path in paths if _has_content(path)}


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def maps_among(members: Members) -> tuple[list[PurePath], list[PurePath]]:
    """Those that are read, and those that are not: a database beside loose layers is often their copy."""
    loose = [path for path in members if path.suffix.lower() in (".shp", ".geojson")]
    databases = [path for path in members if path.suffix.lower() == ".gpkg"]
    databases += dict.fromkeys(path.parent for path in members if _GEODATABASE_FILE.fullmatch(path.name))
    return (loose, databases) if loose else (databases, [])


def titles(paths: list[PurePath]) -> list[str]:
    """Each one's stem; with its folder where that tells two apart, or sets it apart from those at the top."""
    stems, top = Counter(path.stem for path in paths), any(len(path.parts) == 1 for path in paths)
    return [path.with_suffix("").as_posix() if top or stems[path.stem] > 1 else path.stem for path in paths]


def shapefile(name: str, members: Members, main: PurePath) -> bytes:
    """Its parts in an archive of their own. Raises InputError if one is missing or cut short."""
    own = {path.suffix.lower(): load for path, load in members.items() if path.with_suffix(main.suffix) == main}
    parts = {suffix: load() for suffix, load in own.items() if suffix in _PARTS}
    if not parts[".shp"].startswith(SHAPEFILE):
        raise InputError(f"{name} is not a shapefile; export it again.")
    if missing := [main.stem + suffix for suffix in _PARTS[:3] if suffix not in parts]:
        raise InputError(f"{name}: a shapefile is several files; put {' and '.join(missing)} beside it.")
    if int.from_bytes(parts[".shp"][24:28]) * 2 > len(parts[".shp"]):
        raise InputError(f"{name} is cut short; export it again.")
    if ".cpg" not in parts and not parts[".dbf"][29:30].strip(b"\0") and _is_utf8(parts[".dbf"]):
        parts[".cpg"] = b"UTF-8"
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as bundle:
        for suffix, data in parts.items():
            bundle.writestr(f"layer{suffix}", data)
    return stream.getvalue()


def _is_utf8(table: bytes) -> bool:
    records = table[int.from_bytes(table[8:10], "little") :]
    return "\ufffd" not in records.decode(errors="replace")


def copy_geodatabase(members: Mapping[PurePath, Callable[[], bytes]], folder: PurePath, into: str) -> str:
    """GDAL reads one only by its path, so it gets a copy with nothing but the tables."""
    (copy := Path(into, "layers.gdb")).mkdir()
    for path, load in members.items():
        if path.parent == folder and _GEODATABASE_FILE.fullmatch(path.name):
            (copy / path.name).write_bytes(load())
    return str(copy)
