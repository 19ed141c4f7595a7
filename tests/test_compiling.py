"""The cache of compiled kernels, on a small package of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from gnnpr import compiling

KERNEL = """
from gnnpr.compiling import kernel
from gnnpr.middle import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "gnnpr").mkdir()
    shutil.copy(compiling.__file__, folder)
    sources = {"__init__": "", "outer": KERNEL, "middle": "from gnnpr.inner import FACTOR", "inner": "FACTOR = 2"}
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def call(package, **environment):
    """The kernel's answer in a new process, and whether it came from the cache."""
    program = "from gnnpr.outer import scaled; print(scaled(10), len(scaled.stats.cache_hits))"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.check_output(command, cwd=package.parent, env=inherited | environment, text=True).split()


def test_a_change_in_another_file_renews_the_cache(package):
    assert [call(package), call(package)] == [["20", "0"], ["20", "1"]]
    (package / "inner.py").write_text("FACTOR = 3")
    assert call(package) == ["30", "0"]


def test_kernels_run_where_no_folder_can_be_written(package):
    (blocked := package / "__pycache__").touch()  # a file stops even root, which permissions do not
    assert call(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["20", "0"]
    assert not list(package.parent.rglob("*.nbi"))
