"""What every report says of advice and its forecast, worded once."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from gnnpr.advisor.advice import Prospect
from gnnpr.advisor.forecasts import Forecast, at_share, rounded
from gnnpr.errors import listed
from gnnpr.model.problem import Problem
from gnnpr.printable import number
from gnnpr.report.facts import labels


class Briefing(NamedTuple):
    """What `gnnpr advise` reports."""

    problem: Problem
    method: str
    prospects: list[Prospect]
    forecast: Forecast | None = None


class Row(NamedTuple):
    """A repair that can be made now, in words."""

    number: str
    repair: str
    demand: str
    utility: str
    brings_back: str


def rows(briefing: Briefing, most_named: int) -> Iterator[Row]:
    named = labels(briefing.problem)
    for rank, prospect in enumerate(briefing.prospects, 1):
        back = (
            ("itself" if (node,) == prospect.ends else named[node]) + ("" if chance == 1 else f" {percent(chance)}")
            for node, chance in prospect.brings_back.items()
        )
        yield Row(
            f"{rank:,}",
            name_of(prospect, named) + (" (check first)" if prospect.chance < 1 else ""),
            number(prospect.demand),
            f"+{rounded(prospect.expected_utility)}" if prospect.expected_utility else "0",
            listed(back, most_named) or "nothing yet",
        )


def name_of(prospect: Prospect, named: dict[Hashable, str]) -> str:
    link = "" if len(prospect.ends) == 1 else "link " if prospect.link_id is None else f"link {prospect.link_id}: "
    return link + " – ".join(named[end] for end in prospect.ends)


def check_now(briefing: Briefing) -> str:
    """A sentence on what is in sight and has not been looked at; empty if there is none."""
    named = labels(briefing.problem)
    unsure = [f"{name_of(item, named)} ({percent(item.chance)})" for item in briefing.prospects if item.chance < 1]
    if not unsure:
        return ""
    return (
        f"In sight, so it can be checked now: {listed(unsure, 8)}. Set the chance to 1 where it is damaged and the "
        "demand to 0 where it is not, and ask again. Until then it is ranked as damaged."
    )


def figures(forecast: Forecast) -> list[tuple[str, str, str]]:
    """The title, the figure and a note for each headline of a forecast."""
    low, high = map(rounded, forecast.interval)
    ends = forecast.return_steps.max(axis=1, initial=0)
    few, most = (rounded(float(loss)) for loss in at_share(forecast.losses, [0.1, 0.9]))
    return [
        ("Expected lost utility", rounded(forecast.expected_loss), f"95% interval of this mean: {low} to {high}"),
        ("Likely lost utility", f"{few} to {most}", f"in 80% of {forecast.samples:,} worlds"),
        ("All back by", f"step {at_share(ends, 0.5):,}", f"in half of the worlds; by {at_share(ends, 0.9):,} in 90%"),
    ]


def returns(forecast: Forecast) -> list[tuple[str, str, str, str]]:
    """The name, utility, median and 90th-percentile step of each node that is out, the soonest first."""
    named, median, p90 = labels(forecast.problem), forecast.median, forecast.p90
    latest = forecast.return_steps.max(axis=0)
    out = [node for node, step in zip(forecast.problem.nodes, latest, strict=True) if step > 0]
    return [
        (named[node.id], number(float(node.utility)), f"{median[node.id]:,}", f"{p90[node.id]:,}")
        for node in sorted(out, key=lambda node: (median[node.id], p90[node.id]))
    ]


def percent(chance: float) -> str:
    return "<1%" if chance < 0.005 else ">99%" if chance > 0.995 else f"{chance:.0%}"
