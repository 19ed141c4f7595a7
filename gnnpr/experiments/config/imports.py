"""A user's own modules."""

import os
import sys
from importlib import import_module

from gnnpr.errors import InputError


def with_import_advice(error: InputError) -> InputError:
    """The error, with the setting that mends it if it is about an encoder whose module is not imported."""
    if "import the module" not in str(error):
        return error
    return InputError(f"{error} The setting imports=[MODULE] imports a module of yours.")


def import_modules(names: list[str]) -> None:
    """Import a user's modules, from the working folder too. Raises InputError for one that is not found."""
    if names and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    for name in names:
        try:
            import_module(name)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(
                f"cannot import {name!r} ({error}); put it in this folder or on PYTHONPATH, and name it without .py."
            ) from error
