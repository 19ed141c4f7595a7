"""Compiling with numba, under a cache that is never stale and that a read-only install can do without."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

Function = Callable[..., Any]  # numba has its own types, such as np.int64 for an int that is no literal

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from (gnnpr[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Function, **options: Any) -> Function:
    """A function in machine code, which runs without Python's lock."""
    dispatcher = numba.njit(nogil=True, **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return dispatcher
    # numba watches only the function's own file, and misses changes to the functions and constants that it imports.
    # It compares this version before it unpickles anything, so a renamed class does no harm either.
    index = dispatcher._cache._cache_file  # noqa: SLF001
    index._version = index._source_stamp = (numba.__version__, _fingerprint(function.__module__))  # noqa: SLF001
    return dispatcher


def kernel(function: Function) -> Function:
    """For an inner loop that neither makes nor returns an array, and never divides by zero.

    Without reference counting, passing a tuple of arrays is free.
    """
    return compiled(function, _nrt=False, error_model="numpy")


def inline_kernel(function: Function) -> Function:
    """A `kernel` so small that a call would cost more than its work."""
    return compiled(function, _nrt=False, error_model="numpy", forceinline=True)


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module and of all of gnnpr's that it imports, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _read(name)[1]
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The hash of a module's source, and the names that it imports; nothing if the name is no module."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return b"", []
    source, imported = path.read_bytes(), []
    for package, names in _IMPORT.findall(source):
        imported += [package.decode(), *(f"{package.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))]
    return hashlib.sha256(source).digest(), imported
