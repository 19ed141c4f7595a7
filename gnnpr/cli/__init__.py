"""The `gnnpr` command. Its modules import the library only inside commands, so that `--help` answers at once."""

from gnnpr.cli.app import main
from gnnpr.cli.console import guard

__all__ = ["guard", "main"]
