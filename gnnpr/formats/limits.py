"""Limits on input, far above real use, and the version of the files that gnnpr writes."""

from gnnpr.errors import InputError

MOST_BYTES = 256 * 2**20
MOST_UNPACKED_BYTES = 2 * MOST_BYTES
MOST_NODES = 1_000_000
MOST_LINKS = 5_000_000
MOST_CELLS = 20_000_000
MOST_GAPS = 500_000_000  # over all nodes, links or features, the attributes that others have and it lacks
MOST_NESTING = 100
MOST_DIGITS = 100
LARGEST_AMOUNT = 10**30
FORMAT_VERSION = 3  # of plans
SCENARIO_VERSION = 4  # scenario_file.py says what each adds


def check_count(file: str, count: int, kind: str) -> None:
    """Raise InputError if that is too many `nodes` or `links`."""
    if count > (most := MOST_NODES if kind == "nodes" else MOST_LINKS):
        raise InputError(f"{file} has more {kind} than the limit of {most:,}; plan a part of it.")


def check_version(file: str, version: object, newest: int = FORMAT_VERSION) -> None:
    """Raise InputError unless this release can read that version. A file without one is version 1."""
    if version not in (None, "") and str(version).removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise InputError(f"{file}: format_version is {version!r}, and this gnnpr reads up to {newest}; upgrade gnnpr.")
