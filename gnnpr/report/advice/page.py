"""Advice and its forecast as one HTML page."""

from itertools import islice
from typing import Any

import numpy as np

from gnnpr.advisor.forecasts import Forecast, at_share
from gnnpr.model.chances import Chance
from gnnpr.report.advice import facts
from gnnpr.report.facts import counted, overview
from gnnpr.report.page import network_data, render

_MOST_REPAIRS, _MOST_NODES = 200, 5000  # rows of the two tables
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of the fan
_MOST_STEPS = 600  # at which the fan is worked out


def forecast_html(briefing: facts.Briefing, forecast: Forecast) -> str:
    returns = facts.returns(forecast)
    return render(
        "forecast.html",
        ("network", "chart", "forecast"),
        briefing.problem,
        _data(briefing, forecast),
        overview=f"{overview(briefing.problem)}; {counted(forecast.samples, 'world')}, method {briefing.method}",
        repairs=list(islice(facts.rows(briefing, 3), _MOST_REPAIRS)),
        repair_count=len(briefing.prospects),
        check_now=facts.check_now(briefing),
        figures=facts.figures(forecast) if returns else [],
        returns=returns[:_MOST_NODES],
        return_count=len(returns),
    )


def _data(briefing: facts.Briefing, forecast: Forecast) -> dict[str, Any]:
    problem, data = briefing.problem, network_data(briefing.problem)
    first = briefing.prospects[0].ends if briefing.prospects else ()
    data["nodes"] |= {
        "median": list(forecast.median.values()),
        "p90": list(forecast.p90.values()),
        "chance": _chances(problem.nodes),
        "next": next((v for v, node in enumerate(problem.nodes) if (node.id,) == first), -1),
    }
    data["links"] |= {
        "chance": _chances(problem.links),
        "next": next((k for k, link in enumerate(problem.links) if link[:2] == first), -1),
    }
    return data | {"fan": _fan(forecast)}


def _chances(items: Any) -> list[Chance]:
    return [item.chance if item.demand else 0 for item in items]


def _fan(forecast: Forecast) -> dict[str, Any]:
    """Quantiles over the worlds of the utility in each of some steps."""
    last = int(forecast.return_steps.max(initial=0))
    steps = np.unique(np.linspace(0, last, min(last + 1, _MOST_STEPS)).round().astype(np.int64))
    steps[-1] = last
    utility = np.array([float(node.utility) for node in forecast.problem.nodes])
    gains = [
        np.bincount(np.searchsorted(steps, row), utility * (row >= 0), len(steps)) for row in forecast.return_steps
    ]
    return {"steps": steps.tolist(), "levels": at_share(np.cumsum(gains, axis=1), _SHARES).tolist()}
