"""Is one model better than another? Differences in excess loss, paired by scenario."""

import math
from collections.abc import Sequence
from itertools import combinations
from statistics import fmean, variance

from gnnpr.experiments.grids.comparison import Row, aligned, interval


def differences(rows: Sequence[Row], models: Sequence[str]) -> list[Row]:
    """A row for each setting and pair of `models`: the later one's mean excess less the earlier one's.

    `interval` is half of Student's 95% interval over the scenarios, for the models as they are. Where a row stands for
    several seeds, `seed_interval` is Welch's over the trainings, for the scenarios as they are.
    """
    settings: dict[tuple[str, str], dict[str, list[Row]]] = {}
    for row in rows:
        settings.setdefault((row["topology"], row["kind"]), {}).setdefault(row["method"], []).append(row)
    found = []
    for (topology, kind), methods in settings.items():
        for versus, method in combinations(models, 2):
            both = zip(methods[method], methods[versus], strict=True)
            pairs = [pair for pair in both if all(row["excess"] is not None for row in pair)]
            gaps = [own["excess"] - other["excess"] for own, other in pairs]
            found.append(
                {"topology": topology, "kind": kind, "method": method, "versus": versus, "scenarios": len(gaps)}
                | {"difference": fmean(gaps) if gaps else None, "interval": interval(gaps)}
                | {"better": sum(gap < 0 for gap in gaps), "worse": sum(gap > 0 for gap in gaps)}
                | {"seed_interval": _welch([_seed_means(side) for side in zip(*pairs, strict=True)])}
            )
    return found


def difference_table(found: Sequence[Row]) -> list[str]:
    """The lines of `differences`, for a terminal."""
    figures = {"Difference": "difference", "± 95%": "interval"}
    if any(row["seed_interval"] is not None for row in found):
        figures["± 95%, seeds"] = "seed_interval"
    lines = [["Topology", "Kind", "Model", "Less", *figures, "Better", "Worse"]]
    for row in found:
        numbers = ["" if row[key] is None else f"{row[key]:,.2f}" for key in figures.values()]
        lines.append(
            [row["topology"], row["kind"], row["method"], row["versus"], *numbers, row["better"], row["worse"]]
        )
    return [*aligned(lines, 4), "Points of excess on the same scenarios; below 0, the first model loses less."]


def _seed_means(rows: Sequence[Row]) -> list[float]:
    return [fmean(column) for column in zip(*(row.get("seed_excesses", ()) for row in rows), strict=True)]


def _welch(samples: Sequence[Sequence[float]]) -> float | None:
    """Half of the 95% interval of the difference between two means. A lone model counts as fixed."""
    from scipy.special import stdtrit

    spreads = [(variance(sample) / len(sample), len(sample) - 1) for sample in samples if len(sample) > 1]
    if not (total := sum(spread for spread, _ in spreads)):
        return 0.0 if spreads else None
    freedom = total**2 / sum(spread**2 / degrees for spread, degrees in spreads)
    return float(stdtrit(freedom, 0.975)) * math.sqrt(total)
