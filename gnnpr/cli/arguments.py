"""The arguments that several commands share, and the files that they name."""

import inspect
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gnnpr.cli.console import show
from gnnpr.errors import InputError
from gnnpr.options import Options, several

Source = Annotated[
    str,
    Argument(
        metavar="SOURCE",
        help="A network file (tables, JSON, GML, GraphML, GEXF, GeoJSON, shapefile, GeoPackage, EPANET, MATPOWER, "
        "pandapower, PyPSA, OpenDSS, TNTP, edge list), a folder of tables, a built-in topology, or example:outage.",
    ),
]
TimeLimit = Annotated[float, Option(metavar="SECONDS", help="Stop after this long, with the best answer so far.")]
MaxIterations = Annotated[
    int | None, Option(metavar="N", help="A limit in place of --time-limit that gives repeatable results.")
]
Seed = Annotated[int, Option(metavar="N", help="Seed of the random choices.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]
Reading = dict[str, Any]  # the keywords of `gnnpr.read`

_NEVER_READ = (".html", ".png", ".svg", ".pdf")
_SIDECARS = (".shp", ".shx", ".dbf", ".prj", ".cpg")  # of a shapefile


def flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `gnnpr.read`, which it receives as the dictionary `reading`."""

    @wraps(command)
    def wrapped(**arguments: Any) -> None:
        reading = {option.name: arguments.pop(option.name) for option in fields(Options)}
        command(reading=reading, **arguments)

    own = [value for name, value in inspect.signature(command).parameters.items() if name != "reading"]
    for option in fields(Options):
        about = option.metadata
        kind: Any = list[str] | None if about["repeats"] else str | None
        annotation = Annotated[kind, Option(flag(option.name), metavar=about["metavar"], help=about["help"])]
        own.append(inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    wrapped.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return wrapped


class Outputs:
    """The files of --out. None may replace an input or marks of progress, which is checked now and again at writing.

    Args:
        paths: as they were typed.
        suffixes: those of the files that the command can write.
        reading: names further inputs.
        inputs: the files and folders that the command reads.
        replanning: an earlier re-plan may be replaced, unless marks have been typed into it since.
    """

    def __init__(
        self,
        paths: list[str] | None,
        suffixes: Sequence[str],
        reading: Reading,
        *inputs: str | None,
        replanning: bool = False,
    ) -> None:
        from gnnpr.formats.writing import check_writable

        named = [reading.get(option.name) for option in fields(Options) if option.metadata["is_file"]]
        self._inputs = [Path(file) for given in (*inputs, *named) for file in several(given)]
        self._paths, self._encoding, self._replanning = paths or [], reading.get("encoding"), replanning
        if not paths:
            show("")  # a closed output is better found now
        for path in self._paths:
            check_writable(path, *suffixes)
            self._check_nothing_is_lost(Path(path))

    def deliver(self, text: str, write: Callable[[str], None]) -> None:
        """Write each file and print the text. What fails does not cost the others, and raises InputError afterwards."""
        failures = []
        for path in self._paths:
            try:
                self._check_nothing_is_lost(Path(path))
                write(path)
                logging.getLogger("gnnpr").info("Wrote %s", path)
            except InputError as error:
                failures.append(str(error))
        try:
            if text:
                show(text)
        except InputError as error:
            failures.append(str(error))
        if failures:
            raise InputError("\n".join(failures))

    def _check_nothing_is_lost(self, path: Path) -> None:
        if not path.is_file():
            return
        for given in self._inputs:
            parts = given.rglob("*") if given.is_dir() else (given.parent / (given.stem + end) for end in _SIDECARS)
            if _is_same(path, given) or (not _is_an_output(path) and any(_is_same(path, part) for part in parts)):
                raise InputError(f"--out {path} would overwrite an input, {given}; choose another name.")
        if self._has_marks(path.resolve()):
            raise InputError(f"--out {path} would overwrite a plan with your marks; choose another name, or delete it.")

    def _has_marks(self, path: Path) -> bool:
        from gnnpr.formats.notices import held
        from gnnpr.formats.orders import PlanFile

        if path.suffix.lower() not in (".csv", ".xlsx"):
            return False
        try:
            with held(give=False):
                plan = PlanFile(path, self._encoding)
        except InputError:  # what cannot be read may have some, if it is a plan at all
            return b"start_step" in (first := _beginning(path)) or first.startswith(b"PK")
        return plan.is_marked or (plan.has_progress and not self._replanning)


def _is_same(path: Path, other: Path) -> bool:
    with suppress(OSError):
        return path.samefile(other)
    return False


def _is_an_output(path: Path) -> bool:
    """A folder may hold the results of an earlier run beside its inputs. Those begin with their version."""
    from gnnpr.formats.notices import held
    from gnnpr.formats.orders import PlanFile

    if (suffix := path.resolve().suffix.lower()) == ".xlsx":
        with suppress(InputError), held(give=False):
            return bool(PlanFile(path).stated("format_version"))
    first = _beginning(path)
    return suffix in _NEVER_READ or (b"format_version" in first and b'"directed"' not in first)


def _beginning(path: Path) -> bytes:
    """Without the zeros of UTF-16."""
    with path.open("rb") as file:
        return file.read(4096).replace(b"\0", b"")
