"""HTML pages, of which the plan's is one, that need no other file and no network."""

import base64
import hashlib
from itertools import count, islice
from pathlib import Path
from typing import Any

import jinja2

from gnnpr import __version__
from gnnpr.errors import listed
from gnnpr.formats.plan_entries import has_crews
from gnnpr.model.problem import Problem
from gnnpr.model.records import FUNCTION
from gnnpr.model.result import Result
from gnnpr.report import facts
from gnnpr.report.layout import layout, link_ends

_ASSETS = Path(__file__).parent / "assets"
_MOST_ROWS = 5000  # browsers slow down on longer tables
_MOST_JOBS = 20_000
_SCRIPTS = ("network", "chart", "gantt", "player")


def plan_html(result: Result) -> str:
    greedy = facts.greedy_plan(result)
    rows = list(islice(facts.rows(result, 30), _MOST_JOBS if has_crews(result) else _MOST_ROWS))
    return render(
        "plan.html",
        _SCRIPTS,
        result.problem,
        _data(result, greedy),
        result=result,
        greedy=greedy,
        rows=rows[:_MOST_ROWS],
        jobs=rows if has_crews(result) else [],
    )


def render(template: str, scripts: tuple[str, ...], problem: Problem, data: dict[str, Any], **context: Any) -> str:
    """A page with these scripts inside, which read `data`."""
    script = "".join((_ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in scripts)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render(
        context,
        problem=problem,
        facts=facts,
        unreachable=listed(map(facts.labels(problem).get, problem.unreachable), 200),
        has_cut_links=len(problem.elements) > len(problem.nodes),
        data=data,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def network_data(problem: Problem) -> dict[str, Any]:
    """What the drawing of any network needs, as parallel lists, which stay small at 100,000 nodes."""
    nodes, links, ends = problem.nodes, problem.links, link_ends(problem).tolist()
    x, y = layout(problem).round(5).T.tolist()
    return {
        "nodes": {
            "id": [str(node.id) for node in nodes],
            "name": [str(node.name or "") for node in nodes],
            "x": x,
            "y": y,
            "utility": [float(node.utility) for node in nodes],
            "demand": [float(node.demand) for node in nodes],
            "square": [int(node.layer == FUNCTION if problem.two_layers else node.control) for node in nodes],
        },
        "links": {
            # A one-way dependency runs from its supporter.
            "ends": [
                pair[::-1] if link.supporter == link.target else pair for pair, link in zip(ends, links, strict=True)
            ],
            "dependency": [int(nodes[a].layer != nodes[b].layer) for a, b in ends],
            "oneWay": [int(link.supporter is not None) for link in links],
            "id": {k: str(link.id) for k, link in enumerate(links) if link.demand and link.id is not None},
        },
    }


def _data(result: Result, greedy: Result) -> dict[str, Any]:
    """A moment is a count of finished repairs; -1 means never."""
    data, size = network_data(result.problem), len(result.problem.nodes)
    mended, works = facts.moments(result)
    cut = count(size)
    data["nodes"] |= {"mended": mended[:size], "works": works[:size]}
    data["links"]["mended"] = [mended[next(cut)] if link.demand else 0 for link in result.problem.links]
    steps, levels = facts.service_levels(result)
    greedy_steps, greedy_levels = facts.service_levels(greedy)
    return data | {
        "plan": {"steps": steps, "levels": levels, "finishing": result.timetable.finishing},
        "greedy": {"steps": greedy_steps, "levels": greedy_levels},
        "jobs": _jobs(result) if has_crews(result) and result.order else None,
    }


def _jobs(result: Result) -> dict[str, Any]:
    """The bars of the Gantt chart, by place. A time is in steps gone by, so 2.5 is the middle of step 3."""
    timetable = result.timetable
    spans = [[round(float(time), 4) for time in timetable.times_of(at)] for at in range(len(timetable.repairs))]
    return {"crew": timetable.crews, "start": [start for start, _ in spans], "end": [end for _, end in spans]}
