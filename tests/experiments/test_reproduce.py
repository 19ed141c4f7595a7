import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import brute_force
import pytest
from distributed import LocalCluster

import gnnpr
from gnnpr.cli import main
from gnnpr.experiments import cells, grid, reproduce
from gnnpr.learning import saved

pytestmark = pytest.mark.slow

SMALL = ["reproduce", "logger=csv", "preset.scenarios=2", "model.episodes=2", "model.warm_up=20", "model.batch_size=8"]


@pytest.fixture
def ran(monkeypatch):
    """The cells that this process runs."""
    done, run = [], grid._run
    monkeypatch.setattr(grid, "_run", lambda cell: done.append(cell) or run(cell))
    return done


@pytest.mark.draws
def test_every_figure_gets_a_plot_and_a_table(rows):
    main([*SMALL, "preset.scenarios=1", "preset.seeds=1", "preset.mlp_size_step=100"])
    folder = Path("runs/reproduce-quick")
    tables = {number: rows(folder / f"figure_{number}.csv") for number in range(10, 16)}
    for number, table in tables.items():
        assert (folder / f"figure_{number}.png").stat().st_size
        assert {row["method"] for row in table} >= {"RANDOM", "RATIO", "MLP best episode", "MLP greedy", "GNN", "OPT"}
        assert all(row["proven"] == "True" for row in table)
    assert {int(row["nodes"]) for row in tables[11]} == set(range(5, 21))
    assert {int(row["nodes"]) for row in tables[14]} == set(range(5, 35))
    assert {row["kind"] for row in tables[13]} == {"compliant", "attacked", "adversarial"}
    episodes = rows(folder / "figure_15_episodes.csv")
    for row in (row for row in tables[15] if row["method"] == "MLP best episode"):
        own = [float(episode["percent"]) for episode in episodes if episode["omega"] == row["omega"]]
        assert len(own) == 2 and max(own) == float(row["percent"])
    assert {row["omega"] for row in episodes} == {"0.0", "0.5"}


def test_a_restart_runs_only_what_is_missing_and_a_new_gnn_only_its_own_cells(ran, trained, rows, refusal):
    shutil.copy(saved.PRETRAINED, "gnn.safetensors")
    command = [*SMALL, "figures=[10]", "checkpoint=gnn.safetensors", "run_dir=run"]
    main(command)
    table, lost, cut = rows("run/figure_10.csv"), ran[0].key, ran[-1].key
    Path(f"run/cells/{lost}.json").unlink()
    Path(f"run/cells/{cut}.json").write_text("{")
    ran.clear()
    main(command)
    assert {cell.key for cell in ran} == {lost, cut} and rows("run/figure_10.csv") == table

    shutil.copy(trained["gnn"] / "model.safetensors", "gnn.safetensors")
    ran.clear()
    main(command)
    assert [cell.method for cell in ran] == ["gnn"]
    assert "cells=run/cells" in refusal(*command, "seed=1")
    main([*command, "run_dir=other", "cells=run/cells"])
    assert len(ran) == 1


def test_a_cells_key_follows_all_that_decides_it_and_no_name():
    problem = gnnpr.generate(nodes=5)
    cell = cells.Planning("gnn", [problem], 0, 10, cells.Model("gnn", b"weights", path="here"))
    same = replace(cell, problems=[problem.replace(name="other")], model=replace(cell.model, path="there"))
    unsure = [node._replace(chance=0.5) for node in problem.nodes]
    changes = [{"method": "ratio"}, {"seed": 1}, {"max_iterations": 11}, {"model": cells.Model("gnn", b"others")}]
    changes += [{"problems": [problem.replace(**change)]} for change in ({"crews": 2}, {"nodes": unsure})]
    assert same.key == cell.key and len({cell.key, *(replace(cell, **change).key for change in changes)}) == 7


def test_no_cell_outlives_a_change_to_the_code(ran, tmp_path, monkeypatch):
    command = ["evaluate", "logger=csv", "checkpoint=hybrid", "scenario.topology=example:outage", "run_dir=run"]
    (solver := tmp_path / "package/solvers/search.py").parent.mkdir(parents=True)
    monkeypatch.setattr(gnnpr, "__file__", str(tmp_path / "package/__init__.py"))
    monkeypatch.setattr(cells, "code_digest", cells.code_digest.__wrapped__)
    counts = []
    for source in b"moves = 1\n", b"moves = 1\r\n", b"moves = 2\n":
        solver.write_bytes(source)
        main(command)
        counts.append(len(ran))
    assert counts == [6, 6, 12]


def test_a_cluster_that_loses_a_worker_gives_the_same_results(rows):
    command = [*SMALL, "figures=[13,15]", "checkpoint=hybrid"]
    main([*command, "run_dir=here"])
    with LocalCluster(2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, silence_logs=50) as cluster:

        def kill_a_busy_worker():
            for _ in range(6000):
                busy = [worker for worker in cluster.scheduler.workers.values() if worker.processing]
                if busy and list(Path("there/cells").glob("[!.]*.json")):
                    held = len(busy[0].processing)
                    os.kill(busy[0].pid, signal.SIGKILL)
                    return held
                time.sleep(0.01)

        with ThreadPoolExecutor() as pool:
            killing = pool.submit(kill_a_busy_worker)
            main([*command, "run_dir=there", f"scheduler={cluster.scheduler_address}"])
        assert killing.result()
    assert sorted(os.listdir("there/cells")) == sorted(os.listdir("here/cells"))
    for table in Path("here").glob("*.csv"):
        assert rows(table) == rows(Path("there", table.name))


def test_the_attack_adds_one_unit_where_it_hurts_ratio_most():
    def ratio_share(problem):
        return brute_force.total(problem, gnnpr.solve(problem, "ratio").order) / brute_force.optimum(problem)

    problem, shares = gnnpr.generate(nodes=8, seed=1), []
    for target in problem.failed:
        nodes = [node._replace(demand=node.demand + 1) if node.id == target else node for node in problem.nodes]
        shares.append(ratio_share(gnnpr.Problem(nodes, problem.links)))
    attacked = reproduce.attacked(problem, 100_000)
    assert sorted(a.demand - b.demand for a, b in zip(attacked.nodes, problem.nodes, strict=True)) == [0] * 7 + [1]
    assert ratio_share(attacked) == min(shares) < max(shares)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("preset=huge", "full, quick"),
        ("figures=[9]", "14 or 15"),
        ("model=gnn", "checkpoint="),
        ("model.loss=l7", "'mse' or 'huber'"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(override, words, refusal):
    assert words in refusal("reproduce", override)
    assert not Path("runs").exists()
