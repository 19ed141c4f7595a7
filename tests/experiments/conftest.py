import csv
import os
import sys
from pathlib import Path

import pytest
from hydra._internal.hydra import Hydra

from gnnpr.cli import main
from gnnpr.experiments import training_run
from gnnpr.report import experiment_plots

_SHORT = "logger=csv model.batch_size=8 model.warm_up=8 model.replay_size=60 model.round_size=4 model.target_sync=5"
TINY = {
    "mlp": f"model=mlp {_SHORT} model.hidden=8 model.episodes=4 model.exploration.decay=0.05 scenario.nodes=7".split(),
    "gnn": (
        f"model=gnn {_SHORT} model.width=8 model.updates=24 model.environments=4 model.exploration.decay=0.05 "
        "model.validate_every=2 model.validation.scenarios=2 model.validation.iterations=100 model.stream.max_nodes=12 "
        "model.stream.min_nodes=10 model.validation.transfer=[] model.encoder.num_layers=2"
    ).split(),
}


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    """Each test works in its own folder, which is also its home, and finds no wandb login or setting."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    for name in os.environ.keys() - {"WANDB_MODE", "WANDB_ERROR_REPORTING", "WANDB_SERVICE"}:
        if name.startswith("WANDB_"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _compose_once(monkeypatch):
    """Hydra composes each config a second time only to read `hydra.mode`, which no test sets."""
    monkeypatch.setattr(Hydra, "get_mode", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def _blank_plots(request, monkeypatch):
    """Drawing takes longer than a tiny run, so only `trained` and the tests marked `draws` do it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(training_run, "training_curves", lambda _: None)
        monkeypatch.setattr(experiment_plots, "save", lambda _, path: path.write_bytes(b""))


@pytest.fixture(scope="session")
def tiny():
    """The overrides that make each model train in a moment."""
    return TINY


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The folders of two unbroken runs. Do not change them."""
    folders = {kind: tmp_path_factory.mktemp(kind) for kind in TINY}
    for kind, folder in folders.items():
        main(["train", *TINY[kind], f"run_dir={folder}"])
    return folders


@pytest.fixture
def refusal(capsys):
    """Run a command that must exit 2 with one line, and return that line."""

    def run(*argv):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(argv))
        printed = capsys.readouterr()
        (line,) = [line for line in printed.err.splitlines() if not line.startswith("Compiling")]
        assert stop.value.code == 2 and not printed.out and line.startswith("Error: ")
        return line

    return run


@pytest.fixture(scope="session")
def rows():
    """Read a CSV file, without the times in it."""

    def read(path):
        records = csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines())
        return [{key: value for key, value in record.items() if "cpu_ms" not in key} for record in records]

    return read
