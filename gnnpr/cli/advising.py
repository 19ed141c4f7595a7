"""`gnnpr advise`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gnnpr.cli import options
from gnnpr.cli.console import progress_line, show
from gnnpr.cli.planning import check_not_input, deliver
from gnnpr.errors import InputError

_ALL_SAMPLES_UP_TO, _FEWEST_SAMPLES = 500, 20  # elements to repair, beyond which a world's cost grows as their square


@options.with_reading
def advise(
    source: options.Source,
    *,
    reading: dict[str, Any],
    out: Annotated[
        list[str] | None, Option(metavar="FILE", help="Write the forecast as .csv, .json or .html; repeat for several.")
    ] = None,
    json: options.Json = False,
    method: Annotated[str, Option(metavar="NAME", help="auto, gnn, search, exact, index, greedy or ratio.")] = "auto",
    samples: Annotated[
        int | None,
        Option(metavar="N", help="Worlds in the forecast; 0 for none. Default: 200, and fewer on a large network."),
    ] = None,
    seed: options.Seed = 0,
    max_iterations: Annotated[
        int | None, Option(metavar="N", help="The effort of the method search before each repair. Default: 20000.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="FILE", help="A model.safetensors trained on unseen damage, for auto and gnn.")
    ] = None,
) -> None:
    """Choose the next repair while the damage is not all known, and forecast when service returns.

    Give each dark node or link its demand and its chance of damage, or use --default-chance. After a repair, update
    the file and ask again. Try: gnnpr advise example:blackout --out forecast.html
    """
    from gnnpr.formats import read
    from gnnpr.unseen import advice
    from gnnpr.unseen.briefing import Briefing, advice_json, advice_text, check_advice_path, forecast_text, write_advice
    from gnnpr.unseen.policies import check_whole

    for path in out or []:
        check_advice_path(path)
        check_not_input(path, source, *options.input_files(reading))
        if samples == 0 and Path(path).suffix.lower() != ".json":
            raise InputError(f"{path} would hold the forecast, which --samples 0 leaves out.")
    if samples:
        check_whole("the number of samples", samples, 2)
    problem = read(source, **reading)
    ranking = advice.advise(problem, method, model, max_iterations=max_iterations, seed=seed)
    briefing = Briefing(problem, method, advice.prospects(problem, ranking, seed))
    if not json:
        show(advice_text(briefing))  # at once, since the crew need not wait for the forecast
    if samples is None:
        share = min(1.0, _ALL_SAMPLES_UP_TO / max(min(len(problem.failed), len(problem.nodes)), 1))
        samples = max(round(advice.SAMPLES * share**2), _FEWEST_SAMPLES)
    text = ""
    if samples:
        with progress_line(partial(_so_far, samples)) as progress:
            forecast = advice.forecast(
                problem, samples, seed, method, model, max_iterations=max_iterations, progress=progress
            )
        briefing, text = briefing._replace(forecast=forecast), forecast_text(forecast)
    deliver(advice_json(briefing) if json else text, partial(write_advice, briefing), out)


def _so_far(samples: int, state: Any) -> str:
    done = f"; {state.worlds:,} are done, and Ctrl-C takes those" if state.worlds else ""
    return f"playing {samples:,} worlds for the forecast{done}."
