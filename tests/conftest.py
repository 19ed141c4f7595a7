import os

# Before numpy and torch load: the workers of pytest-xdist share the cores.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", OMP_NUM_THREADS="1")

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from gnnpr.cli import main

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _compile_once(tmp_path_factory):
    """Of two workers that need one kernel, the second waits and loads it. numba's cache has no lock of its own."""
    shared, compile_ = tmp_path_factory.getbasetemp().parent, Dispatcher.compile

    def in_turn(dispatcher, signature):
        function = dispatcher.py_func
        if not function.__module__.startswith("gnnpr."):
            return compile_(dispatcher, signature)
        # Kernels do not call each other in a circle, so their locks cannot either.
        lock = FileLock(shared / f"{function.__module__}.{function.__name__}.lock", is_singleton=True)
        with global_compiler_lock, lock:
            return compile_(dispatcher, signature)

    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr(Dispatcher, "compile", in_turn)
        yield


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, check its exit code, and return its output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        try:
            main(list(arguments))
        except SystemExit as stop:
            assert stop.code == code
        else:
            assert code == 0
        return capsys.readouterr()

    return run


def pytest_collection_modifyitems(items):
    """Each of two workers begins with one half of this list. Start them on different kernels, so that neither waits."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        return

    def under(*folders):
        return [item for folder in folders for item in items if item.nodeid.startswith(f"tests/{folder}/")]

    learning, solvers = under("learning", "experiments"), under("solvers")
    placed = {*learning, *solvers}
    others = [item for item in items if item not in placed]
    filling = max(0, len(items) // 2 - len(learning))
    items[:] = [*learning, *others[:filling], *solvers, *others[filling:]]
