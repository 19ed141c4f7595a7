import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
import torch
from submitit.core.job_environment import SignalHandler

import gnnpr
from gnnpr.cli import main
from gnnpr.experiments.config.datasets import digest
from gnnpr.experiments.fitting import DeviceRandomState
from gnnpr.experiments.folders import holding
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.learning.dqn import DQN
from gnnpr.learning.stored.migrate import read_as_trained_on

pytestmark = pytest.mark.slow

STORED = Path(__file__).parent / "stored"
DROPOUT = ["model.encoder._target_=torch_geometric.nn.GraphSAGE", "+model.encoder.dropout=0.3"]
MODELS = {
    "town.inp": "[JUNCTIONS]\nA 0 2\nB 0 5\nC 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\n"
    "1 R A 100 200 100\n2 A B 100 200 100\n3 R C 100 200 100\n[OPTIONS]\nUnits LPS\n[END]\n",
    "grid.m": "function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [\n"
    + "".join(f"{bus} {3 if bus == 1 else 1} {10 * bus} 0 0 0 1 1 0 110 1 1.1 0.9;\n" for bus in range(1, 5))
    + "];\nmpc.gen = [\n1 0 0 0 0 1 100 1 200 0;\n];\nmpc.branch = [\n"
    + "".join(f"{ends} 0 0.1 0 25 0 0 0 0 1 -360 360;\n" for ends in ("1 2", "2 3", "1 4"))
    + "];\n",
}


def checkpoint(folder):
    return torch.load(Path(folder, "checkpoint.ckpt"), weights_only=True)


def assert_same_run(first, second):
    for name in "model.safetensors", "metrics.csv", "episodes.csv", "summary.json":
        assert Path(first, name).read_bytes() == Path(second, name).read_bytes(), name
    one, other = checkpoint(first), checkpoint(second)
    torch.testing.assert_close(one["state_dict"], other["state_dict"], rtol=0, atol=0)
    moments = [saved["optimizer_states"][0]["state"] for saved in (one, other)]
    torch.testing.assert_close(*moments, rtol=0, atol=0)


def interrupted(argv, number, at_update):
    learn = DQN._learn

    def signalled(self, batch):
        if self.updates == at_update:
            signal.raise_signal(number)
        return learn(self, batch)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(DQN, "_learn", signalled)
        main(argv)
    assert stop.value.code == 128 + number


@pytest.mark.parametrize(("kind", "more"), [("mlp", []), ("gnn", DROPOUT)])
def test_ctrl_c_then_sigterm_then_the_same_end(kind, more, tiny, capsys):
    main(["train", *tiny[kind], *more, "run_dir=whole"])
    interrupted(["train", *tiny[kind], *more, "run_dir=broken"], signal.SIGINT, 5)
    assert "train resume=broken" in capsys.readouterr().err
    interrupted(["train", "resume=broken"], signal.SIGTERM, 14)
    assert 14 < checkpoint("broken")["dqn"]["updates"] < checkpoint("whole")["dqn"]["updates"]
    main(["train", *tiny[kind], *more, "run_dir=broken", "resume=broken"])
    assert_same_run("whole", "broken")


def test_under_submitit_sigterm_only_saves_and_the_time_limit_requeues_a_saved_run(tiny, trained, monkeypatch):
    slurm, learn, saved_at = MagicMock(global_rank=0), DQN._learn, []
    slurm._requeue.side_effect = lambda _: saved_at.append(checkpoint("run")["dqn"]["updates"])
    handler = SignalHandler(slurm, MagicMock(), MagicMock(function=None, _timeout_min=600, _timeout_countdown=1))

    def signalled(self, batch):
        if self.updates == 10:
            saved_at.append(checkpoint("run")["dqn"]["updates"])
        if number := {2: signal.SIGTERM, 10: signal.SIGUSR2}.get(self.updates):
            signal.raise_signal(number)
        return learn(self, batch)

    handlers = {signal.SIGTERM: handler.bypass, signal.SIGUSR2: handler.checkpoint_and_try_requeue}
    before = {number: signal.signal(number, own) for number, own in handlers.items()}
    try:
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(DQN, "_learn", signalled)
            main(["train", *tiny["mlp"], "run_dir=run"])
        assert {number: signal.getsignal(number) for number in handlers} == handlers
    finally:
        for number, own in before.items():
            signal.signal(number, own)
    assert 2 < saved_at[0] <= 10 < saved_at[1]
    main(["train", "resume=run"])
    assert_same_run("run", trained["mlp"])


def test_a_checkpoint_keeps_a_gpus_random_state(tiny, monkeypatch):
    """A generator on the CPU stands in for the GPU's. Each update draws from it, as dropout would."""
    generator, learn, draws = torch.Generator(), DQN._learn, []
    gpu = SimpleNamespace(strategy=SimpleNamespace(root_device=torch.device("mps")))
    monkeypatch.setattr(torch.mps, "get_rng_state", lambda _: generator.get_state())
    monkeypatch.setattr(torch.mps, "set_rng_state", lambda state, _: generator.set_state(state))
    for name in "on_save_checkpoint", "on_load_checkpoint":
        hook = getattr(DeviceRandomState, name)
        monkeypatch.setattr(DeviceRandomState, name, lambda self, _, *rest, hook=hook: hook(self, gpu, *rest))
    monkeypatch.setattr(DQN, "_learn", lambda *given: draws.append(torch.rand(1, generator=generator)) or learn(*given))
    generator.manual_seed(0)
    interrupted(["train", *tiny["mlp"], "run_dir=run"], signal.SIGINT, 5)
    before = len(draws)
    generator.manual_seed(1)  # as in a new process
    main(["train", "resume=run"])
    generator.manual_seed(0)
    assert len(draws) > before and draws == [torch.rand(1, generator=generator) for _ in draws]


def test_files_that_a_spreadsheet_has_locked_cost_no_run(tiny, trained, monkeypatch, capsys):
    replace = Path.replace

    def on_windows(path, target):
        if target.name in ("metrics.csv", "episodes.csv"):
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", on_windows)
        main(["train", *tiny["mlp"], "run_dir=run", "trainer.checkpoint_seconds=0"])
    assert capsys.readouterr().err.count("metrics.csv cannot be replaced") == 1
    assert Path("run/metrics.latest.csv").read_bytes() == (trained["mlp"] / "metrics.csv").read_bytes()
    main(["train", "resume=run"])
    assert_same_run("run", trained["mlp"])
    assert not list(Path("run").glob("*latest*"))


def test_kill_9_then_the_same_end(tiny):
    argv = ["train", *tiny["gnn"], "model.updates=120"]
    command = [sys.executable, "-m", "gnnpr", *argv, "run_dir=killed", "trainer.checkpoint_seconds=0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while not Path("killed/model.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert 0 < checkpoint("killed")["dqn"]["updates"] < 120
    main(["train", "resume=killed", "trainer.checkpoint_seconds=60"])
    main([*argv, "run_dir=whole"])
    assert_same_run("whole", "killed")


def test_a_run_killed_before_its_first_checkpoint_starts_over(trained):
    Path("run").mkdir()
    shutil.copy(trained["mlp"] / "config.yaml", "run")
    Path("run/.gnnpr-0123.ckpt").write_text("half of a checkpoint")
    main(["train", "resume=run"])
    assert_same_run("run", trained["mlp"])
    assert not list(Path("run").glob(".gnnpr-*"))


def test_a_failed_write_keeps_the_last_checkpoint(tiny, trained, monkeypatch):
    def disk_full(_, file):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    interrupted(["train", *tiny["mlp"], "run_dir=run"], signal.SIGINT, 5)
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="2"):
        patch.setattr(torch, "save", disk_full)
        main(["train", "resume=run"])
    main(["train", "resume=run"])
    assert_same_run("run", trained["mlp"])


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_a_bad_checkpoint_gets_one_line(trained, refusal):
    shutil.copytree(trained["mlp"], "run")
    path, good = Path("run/checkpoint.ckpt"), checkpoint("run")
    whole = path.read_bytes()
    weight = whole.index(good["state_dict"]["network.output.weight"].numpy().tobytes())
    for content in b"", whole[:-100], whole[:weight] + b"flip" + whole[weight + 4 :]:
        path.write_bytes(content)
        assert "damaged" in refusal("train", "resume=run")
    changes = {
        "damaged": {"hook": Trap()},
        "upgrade gnnpr": {"gnnpr": {"format_version": 99}},
        "does not fit": {"state_dict": {}},
    }
    for words, change in changes.items():
        torch.save(good | change, path)
        assert words in refusal("train", "resume=run")
    assert not Path("sprung").exists()
    path.unlink()
    assert "missing" in refusal("train", "resume=run")


def test_a_resumed_run_cannot_become_another(tiny, refusal):
    Path("net.csv").write_text("source,target\na,b\nb,c\nc,d\n")
    main(["train", *tiny["mlp"], "scenario.topology=net.csv", "run_dir=run"])
    assert "seed=0" in refusal("train", "resume=run", "seed=1")
    assert "stays in its folder" in refusal("train", "resume=run", "run_dir=other")
    with holding(Path("run")):
        assert "another process" in refusal("train", "resume=run")
    Path("net.csv").write_text("source,target\na,b\nb,c\nb,d\n")
    assert "have changed" in refusal("train", "resume=run")
    Path("run/config.yaml").write_text("[")
    assert "damaged" in refusal("train", "resume=run")


@pytest.mark.parametrize("stored", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_a_checkpoint_of_each_format_version_resumes(stored):
    shutil.copytree(stored, "run")
    before = checkpoint("run")["dqn"]
    main(["train", "resume=run"])
    after = checkpoint("run")["dqn"]
    assert after["updates"] > before["updates"] > 0 and after["history"][: len(before["history"])] == before["history"]


@pytest.mark.parametrize("example", ["example:outage", "example:quake"])
def test_a_stored_run_that_passed_over_crews_or_tanks_goes_on(tiny, example):
    """Its config is made as 0.2.0 wrote it, without the later keys."""
    Path("crews.json").write_text(scenario_json(gnnpr.read(example).replace(crews=2)))
    interrupted(["train", *tiny["gnn"], "+model.one_crew=true", "dataset=crews.json", "run_dir=run"], signal.SIGINT, 5)
    lines = Path("run/config.yaml").read_text().splitlines(keepends=True)
    Path("run/config.yaml").write_text("".join(line for line in lines if not re.match(" +(one_crew|n_step):", line)))
    assert gnnpr.train("resume=run").figures["updates"] == 24


@pytest.mark.parametrize(
    ("file", "then"), [("town.inp", "8b8b690721e9"), ("grid.m", "d8727410154d"), ("example:figure1", "c8863f16bab2")]
)
def test_a_scenario_has_the_digest_that_0_2_0_stored(file, then):
    for name, text in MODELS.items():
        Path(name).write_text(text)
    assert digest(read_as_trained_on(file)).startswith(then)


@pytest.mark.parametrize(("kind", "file"), [("gnn", "town.inp"), ("gnn", "grid.m"), ("mlp", "grid.m")])
def test_a_stored_run_on_files_that_name_no_rule_goes_on_under_connectivity(tiny, kind, file):
    """0.2.0 read them so without being told, and its config lacks the later keys."""
    Path(file).write_text(MODELS[file])
    argv = ["train", *tiny[kind], f"dataset={file}", "service=connected"]
    main([*argv, "run_dir=whole"])
    interrupted([*argv, "run_dir=run"], signal.SIGINT, 1)
    config = Path("run/config.yaml").read_text().replace("service: connected", "service: null")
    Path("run/config.yaml").write_text(config.replace("  n_step: 1\n", ""))
    main(["train", "resume=run"])
    assert Path("run/metrics.csv").read_bytes() == Path("whole/metrics.csv").read_bytes()


def test_a_second_stage_fine_tunes_the_first_and_resumes(tiny, trained):
    argv = ["train", *tiny["gnn"], "then={seed:1,model:{updates:40}}"]
    init = f"model.init={trained['gnn']}/model.safetensors"
    main(["train", *tiny["gnn"], init, "seed=1", "model.updates=40", "run_dir=by-hand"])
    interrupted([*argv, "run_dir=staged"], signal.SIGINT, 30)
    main(["train", "resume=staged"])
    assert_same_run(trained["gnn"], "staged")
    assert_same_run("by-hand", "staged/then")
