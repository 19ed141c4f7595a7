"""HTML pages, of which the plan's is one, that need no other file and no network."""

import base64
import hashlib
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from gnnpr import __version__
from gnnpr.errors import listed
from gnnpr.formats.damage import JOB, Entry, summary
from gnnpr.formats.plans import has_crews, is_simulated, tells_returns, units_of
from gnnpr.model.problem import Problem
from gnnpr.model.result import Result
from gnnpr.printable import printable
from gnnpr.report import facts, handouts
from gnnpr.report.baseline import GREEDY, baseline_of
from gnnpr.report.dates import Dates
from gnnpr.report.page_data import network_data as network_data
from gnnpr.report.page_data import plan_data
from gnnpr.report.partial import bottlenecks

_ASSETS = Path(__file__).parent / "assets"
_MOST_ROWS = 5000  # browsers slow down on longer tables
_MOST_JOBS = 20_000
_SCRIPTS = ("network", "chart", "gantt", "routes", "recovery", "player")


def plan_html(result: Result) -> str:
    problem, baseline = result.problem, baseline_of(result) if result.order else None
    with_sheets = has_crews(result) and bool(result.order)
    rows = list(islice(facts.rows(result, 30), _MOST_JOBS if with_sheets else _MOST_ROWS))
    return render(
        "plan.html",
        _SCRIPTS,
        problem,
        plan_data(result, baseline),
        result=result,
        baseline=baseline,
        against_greedy=bool(baseline and baseline.name == GREEDY),
        simulated=is_simulated(result),
        dates=Dates(result),
        units=units_of(problem),
        rows=rows[:_MOST_ROWS],
        job_count=len(rows),
        sheets=handouts.crew_sheets(result, rows) if with_sheets else [],
        returns=list(islice(handouts.returns(result), _MOST_ROWS + 1)) if tells_returns(result) else [],
        bottlenecks=bottlenecks(result)[:_MOST_ROWS],
    )


def render(template: str, scripts: tuple[str, ...], problem: Problem, data: dict[str, Any], **context: Any) -> str:
    """A page with these scripts inside, which read `data`."""
    script = "".join((_ASSETS / f"{name}.js").read_text(encoding="utf-8") for name in scripts)
    named, damage = facts.labels(problem), problem.account or ()
    return filled(
        template,
        **context,
        problem=problem,
        unreachable=listed(map(named.get, problem.unreachable), 200),
        has_cut_links=len(problem.elements) > len(problem.nodes),
        # Of a list that is too long to show, the rows that gave no job matter most.
        account=damage if len(damage) <= _MOST_JOBS else sorted(damage, key=_gave_job)[:_MOST_JOBS],
        account_summary=summary(damage),
        most_rows=_MOST_ROWS,
        data=_harmless(data),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def filled(template: str, **context: Any) -> str:
    """A template of `assets/`. All text in it is escaped, and has its control characters written out."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(template).render({"facts": facts} | context)


def _gave_job(entry: Entry) -> bool:
    return entry.fate == JOB


def _harmless(value: Any) -> Any:
    """The data with control characters written out, since scripts put its text on the page."""
    if isinstance(value, dict):
        return {key: _harmless(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [entry if isinstance(entry, int | float) else _harmless(entry) for entry in value]
    return printable(value) if isinstance(value, str) else value
