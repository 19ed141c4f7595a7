"""How many crews are needed."""

import csv
import json
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.cli.app import main
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.report import plot_crews
from gnnpr.report.crew_counts import counts_text

STAR = Problem(
    [Node("hub", 0, 0, control=True), Node("a", 5, 2), Node("b", 4, 3), Node("c", 1, 4), Node("idle", 0, 9)],
    [Link("hub", end) for end in ("a", "b", "c", "idle")],
    name="$\\star",
)
BY_HAND = {1: (5 + 16 + 8, 2, 5, 9), 2: (5 + 8 + 5, 2, 3, 6), 3: (5 + 8 + 3, 2, 3, 4)}


def test_the_figures_and_the_plot_agree_with_a_count_by_hand():
    counts = gnnpr.compare_crews(STAR, [3, 1, 2])
    assert {c.crews: (c.result.lost_utility, c.half, c.ninety, c.full) for c in counts} == BY_HAND
    assert STAR.crews == (1,)
    lines = [list(line.get_ydata()) for ax in plot_crews(counts).axes for line in ax.lines]
    assert lines == [[29, 18, 16], [9, 6, 4], [5, 3, 3], [2, 2, 2]]


def test_no_count_gains_from_a_luckier_search_than_its_neighbours():
    problem, counts = gnnpr.generate("sndlib/germany50", "storm", seed=0), range(20, 36)
    variants = [Problem(problem.nodes, problem.links, crews=count) for count in counts]
    apart = [result.lost_utility for result in gnnpr.solve_many(variants, max_iterations=1000)]
    assert apart != sorted(apart, reverse=True)
    results = [count.result for count in gnnpr.compare_crews(problem, counts, max_iterations=1000)]
    for fewer, more in pairwise(results):
        assert gnnpr.score(fewer.problem, more.order).lost_utility >= fewer.lost_utility >= more.lost_utility
        assert gnnpr.score(more.problem, fewer.order).lost_utility >= more.lost_utility


@pytest.fixture
def storm():
    """Of the last two kinds of crew, one never comes in time and one can do no job."""
    problem = gnnpr.read("example:storm")
    late = replace(problem.roster[0], name="Late", available_from=10**5)
    locked = [item._replace(skill=item.skill or "line") for item in (*problem.nodes, *problem.circuits)]
    roster = [*problem.roster, late, replace(problem.roster[0], name="Cook", skills=["cooking"])]
    size = len(problem.nodes)
    return problem.replace(nodes=locked[:size], links=locked[size:], roster=roster)


@pytest.mark.parametrize("seed", range(4))
def test_a_crew_that_cannot_help_saves_nothing(storm, seed):
    first, *more = rows = gnnpr.compare_crews(storm, seed=seed, max_iterations=300)
    saved = {row.like.name: first.result.lost_utility - row.result.lost_utility for row in more}
    assert saved["Late"] == saved["Cook"] == min(saved.values()) == 0
    assert counts_text(rows).count("unclear") == list(saved.values()).count(0)
    for row in rows:
        again = gnnpr.score(row.result.problem, row.result.routes)
        assert (again.lost_utility, again.total_utility) == (row.result.lost_utility, row.result.total_utility)


def test_a_crew_that_helps_much_shows_its_saving_without_a_proof(storm):
    alone = storm.replace(roster=[replace(storm.roster[0], skills=None)])
    first, second = gnnpr.compare_crews(alone, max_iterations=300)
    assert not first.result.optimal and second.clear and second.result.lost_utility < 0.7 * first.result.lost_utility


@pytest.mark.parametrize("by_kind", [False, True])
def test_plans_that_overrun_their_share_leave_the_whole_limit_kept(storm, monkeypatch, by_kind):
    clock = SimpleNamespace(seconds=0)

    def slowly(problem, method, budget, seed, progress):
        clock.seconds += budget.seconds + 3
        return gnnpr.score(problem, problem.failed)

    monkeypatch.setattr("gnnpr.solvers.budget._clock.now", lambda: clock.seconds)
    monkeypatch.setattr("gnnpr.dispatch.crew_counts.solve_within", slowly)
    rows = (
        gnnpr.compare_crews(storm, time_limit=1) if by_kind else gnnpr.compare_crews(STAR, range(1, 10), time_limit=1)
    )
    assert len(rows) == 9 and 6 <= clock.seconds <= 9
    assert counts_text(rows).count("not tried") == sum(not row.tried for row in rows) == (8 if by_kind else 0)


@pytest.mark.parametrize("counts", [3, "1-3", [], [0, 1], [1.5], range(1, 10**12)])
def test_bad_counts_are_refused(counts):
    with pytest.raises(InputError):
        gnnpr.compare_crews(STAR, counts)


def test_the_command_gives_a_table_and_a_plot(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "star.json").write_text(scenario_json(STAR))
    main(["crews", "star.json", "--counts", "1-2,3", "--out", "t.csv", "--out", "t.json", "--out", "t.svg"])
    assert ["2", "18", "11", "proven", "2", "3", "6", "12"] in map(str.split, capsys.readouterr().out.splitlines())
    names = "lost_utility", "steps_to_50", "steps_to_90", "steps_to_full"
    in_csv = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    for rows in in_csv, json.loads((tmp_path / "t.json").read_text())["counts"]:
        assert {int(row["crews"]): tuple(int(row[name]) for name in names) for row in rows} == BY_HAND
    assert "<svg" in (tmp_path / "t.svg").read_text()
    for wrong in "--counts 3-1", "--counts many", "--counts 1-999999", "--out t.html":
        with pytest.raises(SystemExit):
            main(f"crews star.json {wrong}".split())
