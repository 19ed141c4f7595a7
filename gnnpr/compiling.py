"""Compiling with numba, under a cache that is never stale and that the program can always do without.

numba's own cache watches only the file that defines a function, so it misses a change to an imported function or
constant, and it raises on a damaged file. This one is keyed on the code that is in memory.
"""

import dis
import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps
from numba.extending import is_jitted, register_jitable

Function = Callable[..., Any]  # numba has its own types, such as np.int64 for an int that is no literal

_NO_ALLOCATION = {"_nrt": False, "error_model": "numpy"}
_INTERPRETED_ENTRIES = 10_000  # of arrays; a pass over so many takes Python some hundredths of a second
_CONFIG: Any = numba.config
_SEAL_BYTES = hashlib.sha256().digest_size
_LIBRARIES = {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}


def compiled(function: Function, **options: Any) -> Function:
    """A function in machine code, which runs without Python's lock."""
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}
    dispatcher: Any = numba.njit(**options)(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
            dispatcher._cache = _Cache(dispatcher)  # noqa: SLF001 (numba has no public way to choose a cache)
    return dispatcher


def kernel(function: Function) -> Function:
    """For an inner loop that neither makes nor returns an array, and never divides by zero.

    Without reference counting, passing a tuple of arrays is free.
    """
    return compiled(function, **_NO_ALLOCATION)


def inline_kernel(function: Function) -> Function:
    """A `kernel` so small that a call would cost more than its work."""
    return compiled(function, **_NO_ALLOCATION, forceinline=True)


def subroutine(function: Function) -> Function:
    """A `kernel` that only compiled code calls. It compiles faster, as it needs no entry from Python."""
    return register_jitable(**_NO_ALLOCATION)(function)


def inline_subroutine(function: Function) -> Function:
    """A `subroutine` so small that a call would cost more than its work."""
    return register_jitable(**_NO_ALLOCATION, forceinline=True)(function)


def compiled_when_busy(function: Function) -> Function:
    """For one pass over a tuple of arrays, called from Python. A few small calls do not wait for the compiler."""
    in_machine_code, entries = compiled(function), 0

    @wraps(function)
    def call(arrays: tuple[Any, ...], *others: Any) -> Any:
        nonlocal entries
        if entries <= _INTERPRETED_ENTRIES:
            entries += sum(map(np.size, arrays))
        return (function if entries <= _INTERPRETED_ENTRIES else in_machine_code)(arrays, *others)

    return call


def can_cache() -> bool:
    """Whether there is a folder in which compiled code can be kept."""
    try:
        CompileResultCacheImpl(can_cache)
    except RuntimeError:
        return False
    return True


class _Cache(NullCache):
    """One file for each signature. It opens with a seal: a hash of the function's code and of the rest of the file."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._storage = dispatcher, CompileResultCacheImpl(dispatcher.py_func)

    @property
    def cache_path(self) -> str:
        return self._storage.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        folders = [Path(self.cache_path)]
        if not _CONFIG.CACHE_DIR:  # whoever installed the package may have compiled it, in a read-only folder
            folders.append(Path(inspect.getfile(self._dispatcher.py_func)).with_name("__pycache__"))
        for folder in folders:
            with suppress(Exception):  # whatever is wrong with the file, compiling again mends it
                stored = (folder / self._file_name(signature, context.codegen())).read_bytes()
                seal, payload = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
                if seal == self._seal(payload):
                    return self._storage.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._storage.check_cachable(result):
            return
        payload = dumps(self._storage.reduce(result))
        path = Path(self.cache_path, self._file_name(signature, result.codegen))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
        with suppress(OSError):  # a full disk must not cost the user a plan
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(self._seal(payload) + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        function = self._dispatcher.py_func
        variant = _digest((signature, codegen.magic_tuple(), sys.implementation.cache_tag, _enclosed(function)))
        return f"{function.__module__.rpartition('.')[2]}.{function.__name__}-{variant.hex()[:16]}.nbc"

    def _seal(self, payload: bytes) -> bytes:
        tools = sys.version, numba.__version__, np.__version__, _CONFIG.BOUNDSCHECK, int(_CONFIG.OPT)
        return hashlib.sha256(_digest((tools, self._dispatcher)) + payload).digest()


def _digest(value: object) -> bytes:
    """A hash of a value and of all that numba would compile into it: the functions and constants that it uses."""
    digest, waiting, functions = hashlib.sha256(), [value], list[object]()
    while waiting:
        value = waiting.pop()
        if isinstance(value, FunctionType):
            if value in functions:
                digest.update(f"function {functions.index(value)}".encode())
                continue
            functions.append(value)
        label, parts = _taken_apart(value)
        digest.update(f"{label} {len(parts)}\n".encode())
        waiting += parts
    return digest.digest()


def _taken_apart(value: Any) -> tuple[str, list[Any]]:
    """A value as a label that is the same in every process, and the values inside it."""
    if is_jitted(value):
        options = {key: sorted(each) if isinstance(each, set) else each for key, each in value.targetoptions.items()}
        return repr(sorted(options.items())), [value.py_func]
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars
        return f"{value.co_code.hex()} {names}", list(value.co_consts)
    if isinstance(value, numba.types.BaseTuple):
        return "tuple type", [getattr(value, "instance_class", None), *cast(Any, value).types]
    if isinstance(value, tuple | list | frozenset):
        return "values", [type(value), *(sorted(value, key=repr) if isinstance(value, frozenset) else value)]
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}", []
    if isinstance(value, ModuleType):
        return value.__name__, []
    if not hasattr(value, "__qualname__"):
        return repr(value), []
    name = f"{getattr(value, '__module__', '')}.{value.__qualname__}"
    if isinstance(value, type):  # the fields of a named tuple, and the members of an enum
        return f"{name} {[getattr(value, key, '') for key in ('_fields', '_field_defaults', '__members__')]}", []
    function = inspect.unwrap(value)
    if isinstance(function, FunctionType) and not _is_library(function.__module__):
        return name, [function.__code__, function.__defaults__, _enclosed(function), *_globals_of(function)]
    return name, []


def _globals_of(function: FunctionType) -> list[object]:
    """The global values that a function loads, directly or as attributes of a module."""
    found = []
    for name, *attributes in _global_paths(function.__code__):
        value = function.__globals__.get(name)
        for attribute in attributes:
            if isinstance(value, ModuleType) and not _is_library(value.__name__):
                value = getattr(value, attribute, None)
        found.append(value)
    return found


@cache
def _global_paths(code: CodeType) -> list[list[str]]:
    """Each use of a global name with the attributes that follow it, such as ["np", "random", "seed"]."""
    paths: list[list[str]] = []
    path: list[str] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            path = [instruction.argval]
            paths.append(path)
        elif instruction.opname in {"LOAD_ATTR", "LOAD_METHOD"}:
            path.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            path = []
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return paths + [path for constant in inner for path in _global_paths(constant)]


def _enclosed(function: FunctionType) -> list[object]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _is_library(module: str) -> bool:
    """The seal holds the versions of these, in place of their code."""
    return module.partition(".")[0] in _LIBRARIES
