"""The cache of compiled kernels, on a small package of its own."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from gnnpr.compiling import compiled_when_busy

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

SOURCES = {
    "__init__": "",
    "inner": """
from typing import NamedTuple
from gnnpr.compiling import kernel, subroutine

FACTOR = 2

class Pair(NamedTuple):
    first: int
    second: int

@subroutine
def offset():
    return 100

@kernel
def scaled(x):
    return FACTOR * x + offset()
""",
    "outer": """
from gnnpr.compiling import kernel
from . import inner

@kernel
def answer(pair):
    return inner.scaled(pair.first)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (folder := tmp_path / "sample").mkdir()
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield folder
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
        del sys.modules[name]


def imported():
    forget()
    return importlib.import_module("sample.outer")


def call(outer=None):
    """The kernel's answer after a fresh import, and whether it came from the cache."""
    outer = outer or imported()
    return outer.answer(outer.inner.Pair(first=10, second=20)), bool(outer.answer.stats.cache_hits)


def call_in_new_process(package, **environment):
    program = "from sample.outer import *; print(answer(inner.Pair(10, 20)), len(answer.stats.cache_hits))"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.check_output(command, cwd=package.parent, env=inherited | environment, text=True).split()


def edit(package, old, new):
    (package / "inner.py").write_text(SOURCES["inner"].replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("FACTOR * x", "FACTOR + x", (112, False)),
        ("FACTOR = 2", "FACTOR = 3", (130, False)),
        ("return 100", "return 200", (220, False)),
        ("first: int\n    second: int", "second: int\n    first: int", (120, False)),
        ("FACTOR = 2", "# A comment changes no code.\nFACTOR = 2", (120, True)),
    ],
    ids=["kernel", "constant", "subroutine", "fields", "comment"],
)
def test_an_edit_of_imported_code_renews_the_cache(package, old, new, expected):
    assert call() == (120, False)
    edit(package, old, new)
    assert call() == expected


def test_code_that_was_imported_before_an_edit_is_not_stored_as_the_new(package):
    running = imported()
    edit(package, "FACTOR = 2", "FACTOR = 3")
    assert [call(running), call()] == [(120, False), (130, False)]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-999] + bytes(999)], ids=["emptied", "zeroed"])
def test_a_damaged_cache_is_a_miss_and_is_mended(package, damage):
    call()
    for path in package.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [call(), call()] == [(120, False), (120, True)]


def test_a_full_disk_costs_only_the_cache(package, monkeypatch):
    def fail(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert call() == (120, False)
    assert not list((package / "__pycache__").iterdir())


def test_another_process_finds_the_cache(package):
    call()
    assert call_in_new_process(package) == ["120", "1"]


def test_kernels_run_where_no_folder_can_be_written(package):
    (blocked := package / "__pycache__").touch()  # a file stops even root, which permissions do not
    assert call_in_new_process(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["120", "0"]
    assert not list(package.parent.rglob("*.nbc"))


def test_small_calls_are_interpreted_until_they_add_up():
    @compiled_when_busy
    def is_interpreted(arrays):
        return 2**62 * len(arrays[0]) > 2**62  # overflows in machine code

    assert [is_interpreted((np.zeros(4000),)) for _ in range(4)] == [True, True, False, False]
