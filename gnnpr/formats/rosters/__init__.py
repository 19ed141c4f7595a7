"""Named crews, their drives and the clock, from a dispatcher's files."""

from gnnpr.formats.rosters.attaching import attach

__all__ = ["attach"]
