"""The gnnpr command."""
