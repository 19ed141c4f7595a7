"""Graph files and tables in, plans out."""

from gnnpr.formats.orders import read_order
from gnnpr.formats.reading import read, read_graph

__all__ = ["read", "read_graph", "read_order"]
