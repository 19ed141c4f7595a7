"""Earthquakes on water networks: gnnpr beside two rules of thumb, and the time and memory of a large plan."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gnnpr
from gnnpr.solvers.water import Water

CREWS = 3
VALVED, BROKEN = 0.55, 0.25  # the share of pipes' ends that have a valve, and of damaged pipes that are broken


def town(side: int, seed: int) -> str:
    """An invented town as an EPANET model: a grid of streets with gaps, trunk mains, a pump and four towers."""
    rng, scale = np.random.default_rng(seed), side / 10
    lines = ["[JUNCTIONS]", "station 0 0"]
    for x, y in np.ndindex(side, side):
        lines.append(f"J{x}_{y} {10 * (x + y) / side + rng.normal(0, 1):.1f} {rng.lognormal(-0.4, 0.8) / scale:.3f}")
    lines += ["[RESERVOIRS]", "river 0", "[PIPES]", f"main station J0_0 50 {350 * scale**0.4:.0f} 120"]
    for x, y in np.ndindex(side, side):
        for a, b, is_trunk in (x + 1, y, y % 5 == 0), (x, y + 1, x % 5 == 0):
            if max(a, b) < side and (is_trunk or a > x or rng.random() < 0.3):
                diameter = 250 if is_trunk else rng.choice([100, 150])
                lines.append(f"P{len(lines)} J{x}_{y} J{a}_{b} {rng.uniform(80, 220):.0f} {diameter} 110")
    for tower, (x, y) in enumerate(rng.integers(side // 4, side, (4, 2))):
        lines += ["[TANKS]", f"T{tower} 48 4 0 6 {7 * scale**0.5:.1f} 0"]
        lines += ["[PIPES]", f"riser{tower} T{tower} J{x}_{y} 60 200 120"]
    lines += ["[PUMPS]", "intake river station HEAD lift", "[CURVES]", f"lift {115 * scale:.0f} 56", "[PATTERNS]"]
    lines += ["1 0.5 0.4 0.4 0.4 0.5 0.8 1.3 1.6 1.4 1.2 1.1 1.1 1.1 1 1 1 1.1 1.3 1.5 1.4 1.3 1.1 0.9 0.6"]
    return "\n".join([*lines, "[OPTIONS]", "UNITS LPS", ""])


def earthquake(model: Path, damaged: int, seed: int, folder: Path) -> dict[str, str]:
    """The options that give a model random valves and damage, whose openings have their default sizes."""
    rng = np.random.default_rng(seed)
    pipes = [link for link in gnnpr.read(model, damage={}).circuits if link.id is not None]
    valves = [f"{pipe.id},{end}" for pipe in pipes for end in pipe[:2] if rng.random() < VALVED]
    damage = []
    for number in rng.choice(len(pipes), damaged, replace=False):
        kind, hours = ("break", rng.integers(6, 13)) if rng.random() < BROKEN else ("leak", rng.integers(3, 8))
        damage.append(f"{pipes[number].id},{kind},{hours}h")
    files = {"valves": ["link,node", *valves], "damage": ["link,damage_type,work", *damage]}
    for name, rows in files.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    return {name: str(folder / f"{name}.csv") for name in files} | {"crews": str(CREWS)}


def rules(models: list[tuple[Path, int]], seeds: int, time_limit: float, folder: Path) -> None:
    print("| Network | Damaged pipes | Breaks first, biggest first | Largest opening for the work | `greedy` |")
    print("|---" + "|--:" * 4 + "|")
    for model, damaged in models:
        losses = []
        for seed in range(seeds):
            problem = gnnpr.read(model, **earthquake(model, damaged, seed, folder))
            found, solver = gnnpr.solve(problem, time_limit=time_limit), Water(problem)
            orders = solver.biggest_first(), solver.largest_opening(), solver.greedy()
            others = [gnnpr.score(problem, [problem.elements[job] for job in order]) for order in orders]
            losses.append([other.lost_utility / found.lost_utility for other in others])
        spread = zip(np.median(losses, axis=0), np.min(losses, axis=0), np.max(losses, axis=0), strict=True)
        ratios = " | ".join(f"{median:.2f} ({least:.2f}–{most:.2f})" for median, least, most in spread)
        print(f"| {model.stem} | {damaged} | {ratios} |", flush=True)
    print("\nEach rule's loss over that of gnnpr's plan: the median and the range.")


def scale(model: Path, time_limit: float, folder: Path) -> None:
    """The whole command, with its page. It needs a Unix, for the memory."""
    options = earthquake(model, 200, 0, folder) | {"time-limit": str(time_limit), "out": str(folder / "plan.html")}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gnnpr", "plan", str(model), *flags], check=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"\n{time.perf_counter() - started:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU, {megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["rules", "scale"])
    parser.add_argument("--model", type=Path, help="your own .inp file, in place of the invented towns")
    parser.add_argument("--damaged", type=int, default=40, help="pipes, in your own model")
    parser.add_argument("--seeds", type=int, default=3, help="earthquakes on each network")
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def invented(side: int) -> Path:
            (path := folder / f"{side * side:,} junctions.inp").write_text(town(side, side))
            return path

        if arguments.table == "scale":
            scale(arguments.model or invented(55), arguments.time_limit, folder)
        else:
            own = arguments.model and [(arguments.model, arguments.damaged)]
            rules(own or [(invented(10), 30), (invented(25), 80)], arguments.seeds, arguments.time_limit, folder)


if __name__ == "__main__":
    main()
