"""Scenarios that come with gnnpr, known as `example:NAME`."""

from pathlib import Path

from gnnpr.errors import InputError, listed

PREFIX = "example:"
_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def text(name: str) -> str:
    """The scenario file of an example, with or without the prefix. Raises InputError if there is none."""
    if (stem := name.removeprefix(PREFIX).casefold()) not in names():
        raise InputError(f"no example is called {name!r}; use one of {listed(PREFIX + known for known in names())}.")
    return (_FOLDER / f"{stem}.json").read_text(encoding="utf-8")
