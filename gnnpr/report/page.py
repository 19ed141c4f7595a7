"""The plan as one HTML page that needs no other file and no network."""

import base64
import hashlib
from itertools import count, islice
from pathlib import Path
from typing import Any

import jinja2

from gnnpr import __version__
from gnnpr.errors import listed
from gnnpr.model.problem import FUNCTION
from gnnpr.model.result import Result
from gnnpr.report import facts
from gnnpr.report.layout import layout, link_ends

_ASSETS = Path(__file__).parent / "assets"
_MOST_ROWS = 5000  # browsers slow down on longer tables


def plan_html(result: Result) -> str:
    problem, ratio = result.problem, facts.ratio_plan(result)
    script = "".join((_ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in ("network", "chart", "player"))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("plan.html").render(
        result=result,
        problem=problem,
        ratio=ratio,
        facts=facts,
        rows=list(islice(facts.rows(result, 30), _MOST_ROWS)),
        unreachable=listed(map(facts.labels(problem).get, result.unreachable), 200),
        has_cut_links=len(problem.elements) > len(problem.nodes),
        data=_data(result, ratio),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def _data(result: Result, ratio: Result) -> dict[str, Any]:
    """Parallel lists, which stay small at 100,000 nodes. A moment is a count of finished repairs; -1 means never."""
    problem, size = result.problem, len(result.problem.nodes)
    nodes, links, ends = problem.nodes, problem.links, link_ends(problem).tolist()
    mended, works = facts.moments(result)
    x, y = layout(problem).round(5).T.tolist()
    cut = count(size)
    steps, levels = facts.service_levels(result)
    ratio_steps, ratio_levels = facts.service_levels(ratio)
    return {
        "nodes": {
            "id": [str(node.id) for node in nodes],
            "name": [str(node.name or "") for node in nodes],
            "x": x,
            "y": y,
            "utility": [float(node.utility) for node in nodes],
            "demand": [float(node.demand) for node in nodes],
            "square": [int(node.layer == FUNCTION if problem.two_layers else node.control) for node in nodes],
            "mended": mended[:size],
            "works": works[:size],
        },
        "links": {
            # A one-way dependency runs from its supporter.
            "ends": [
                pair[::-1] if link.supporter == link.target else pair for pair, link in zip(ends, links, strict=True)
            ],
            "mended": [mended[next(cut)] if link.demand else 0 for link in links],
            "dependency": [int(nodes[a].layer != nodes[b].layer) for a, b in ends],
            "oneWay": [int(link.supporter is not None) for link in links],
        },
        "plan": {"steps": steps, "levels": levels},
        "ratio": {"steps": ratio_steps, "levels": ratio_levels},
    }
