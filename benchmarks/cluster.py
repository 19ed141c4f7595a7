"""Two Dask workers against one process, on four short trainings of the MLP. It needs two idle cores.

python benchmarks/cluster.py
"""

import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from distributed import Client, LocalCluster

import gnnpr
from gnnpr.experiments.cells import MlpTraining, Outcome
from gnnpr.experiments.config.command import shipped
from gnnpr.experiments.grid import Grid


def training(seed: int, episodes: int) -> MlpTraining:
    model = shipped("model/mlp") | {"episodes": episodes, "warm_up": 20}
    return MlpTraining(gnnpr.generate(nodes=19, seed=seed), model, seed)


def timed(work: Callable[[], Iterable[Outcome]]) -> tuple[float, float]:
    began = time.perf_counter()
    cpu = sum(outcome["seconds"] for outcome in work())
    return time.perf_counter() - began, cpu


def main() -> None:
    cells, first, run = [training(seed, 40) for seed in range(4)], training(0, 2), MlpTraining.run
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as workers,
        Client(workers) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        client.gather([client.submit(run, first, workers=[name], pure=False) for name in client.nthreads()])
        run(first)  # all three processes have now loaded torch and the compiled code
        grid = Grid(Path(folder), Path(folder), client)
        ways = {  # the last one changes the workers' allocator for good
            "One process": lambda: map(run, cells),
            "Two workers, as Dask sets them": lambda: client.gather(client.map(run, cells, pure=False)),
            "Two workers, as gnnpr runs cells": lambda: grid.run(cells, "Training").values(),
        }
        figures = {name: timed(work) for name, work in ways.items()}
    print(f"{'':34}Wall s   CPU s   Speed-up")
    for name, (wall, cpu) in figures.items():
        print(f"{name:34}{wall:6.1f}{cpu:8.1f}{figures['One process'][0] / wall:11.2f}")


if __name__ == "__main__":
    main()
