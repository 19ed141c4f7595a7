"""How many crews are needed."""

import csv
import json

import pytest

import gnnpr
from gnnpr import InputError, Link, Node, Problem
from gnnpr.cli.app import main
from gnnpr.formats.scenario_file import scenario_json
from gnnpr.report import plot_crews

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


def test_more_crews_never_lose_more_though_a_search_may():
    problem, counts = gnnpr.generate("sndlib/germany50", "storm", seed=0), range(20, 36)
    variants = [Problem(problem.nodes, problem.links, crews=count) for count in counts]
    apart = [result.lost_utility for result in gnnpr.solve_many(variants, max_iterations=1000)]
    losses = [count.result.lost_utility for count in gnnpr.compare_crews(problem, counts, max_iterations=1000)]
    assert apart != sorted(apart, reverse=True)
    assert losses == sorted(losses, reverse=True)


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
