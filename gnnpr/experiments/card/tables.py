"""The model card's tables, in Markdown. Cells are excess loss, in %."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from gnnpr.experiments.card.study import ARMS, DEFAULT
from gnnpr.experiments.comparison import Row, interval, summarise

ALL = "All"
Cells = dict[tuple[str, str], Row]  # by method and group


def cells_of(rows: Sequence[Row]) -> Cells:
    summary = summarise([*rows, *(row | {"group": ALL} for row in rows)], "group")
    for cell in summary:
        own = [row for row in rows if row["method"] == cell["method"]] if cell["group"] == ALL else []
        cell["mean_cpu_ms"] = fmean(row["cpu_ms"] for row in own) if own else None
    return {(cell["method"], cell["group"]): cell for cell in summary}


def quality(cells: Cells, methods: Sequence[str]) -> list[str]:
    """The mean for each method and group, with the worst case in brackets."""
    groups = _groups(cells)[:-1]
    lines = []
    for method in methods:
        own, whole = [cells[method, group] for group in groups], cells[method, ALL]
        line = [method, *(f"{cell['mean_excess']:.2f} ({cell['worst_excess']:,.1f})" for cell in own)]
        line.append(f"{whole['mean_excess']:.3f} ± {whole['excess_interval'] or 0:.3f}")
        lines.append([*line, f"{whole['mean_percent']:.2f}", f"{whole['mean_cpu_ms']:.1f}"])
    counts = [cells[methods[0], group] for group in (*groups, ALL)]
    lines.append(["Scenarios (proven)", *(f"{cell['scenarios']} ({cell['proven']})" for cell in counts), "", ""])
    return _markdown(["Excess loss, %", *groups, ALL, "% of the total", "CPU ms"], lines)


def ablations(rows: Sequence[Row], seeds: int, references: Sequence[str]) -> list[str]:
    """The mean over the seeds for each arm and group, with its 95% interval."""
    cells = cells_of(rows)
    groups, lines = _groups(cells), []
    for arm, label in ARMS.items():
        if (run_name(arm, 0), ALL) not in cells:
            continue
        line = [label, "" if arm == DEFAULT else f"`{arm}`"]
        for group in groups:
            means = [cells[run_name(arm, seed), group]["mean_excess"] for seed in range(seeds)]
            line.append(f"{fmean(means):.3f}" + (f" ± {interval(means):.3f}" if seeds > 1 else ""))
        lines.append(line)
    lines += [[name, "", *(f"{cells[name, group]['mean_excess']:.3f}" for group in groups)] for name in references]
    lines.append(["Scenarios", "", *(str(cells[references[0], group]["scenarios"]) for group in groups)])
    return _markdown(["Excess loss, %", "`experiment=`", *groups], lines)


def run_name(arm: str, seed: int) -> str:
    return f"{arm}, seed {seed}"


def _groups(cells: Cells) -> list[str]:
    return list(dict.fromkeys(group for _, group in cells))


def _markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> list[str]:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return [f"| {' | '.join(line)} |" for line in (header, rule, *lines)]
