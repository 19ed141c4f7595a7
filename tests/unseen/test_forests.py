"""Forests, their shortlists, and the advisor's views of them."""

import networkx as nx
import numpy as np
import pytest
from unseen_brute_force import outage

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.advisor.policies import policy_of
from gnnpr.learning import saved
from gnnpr.learning.unseen import policy
from gnnpr.learning.unseen.messages import messages
from gnnpr.learning.unseen.network import Advisor
from gnnpr.learning.unseen.views import joined, view_of, views_of
from gnnpr.scenarios import UNSEEN_KINDS
from gnnpr.scenarios.random_graphs import long_haul
from gnnpr.solvers.unseen.forest import CHANCE, ENTRY, LINK_CHANCE, LINK_WORK, LOSS, PARENT
from gnnpr.solvers.unseen.outage import outage_of
from gnnpr.solvers.unseen.studies import QUICK, THOROUGH, Effort, batches, by_index, study
from gnnpr.solvers.unseen.worlds import Worlds, draw, first_sight

PATHS, SWEEPS = Effort(revisions=0), Effort(paths=False, sweeps=True, revisions=0)


def sights_of(problem):
    """Those of one recovery."""
    known, met = outage_of(problem), []
    Worlds(known, draw(known, 1, np.random.default_rng(0))).play(lambda sights: met.extend(sights) or by_index(sights))
    return met


def sights_on_meshes(kind):
    graphs = [long_haul(100, np.random.default_rng(seed)) for seed in range(12)]
    return [sight for seed, graph in enumerate(graphs) for sight in sights_of(gnnpr.generate(graph, kind, seed=seed))]


@pytest.mark.parametrize("effort", [QUICK, THOROUGH, SWEEPS])
def test_a_forest_hangs_every_dark_node_by_one_of_its_own_links(effort):
    # The ring is longer than any path that is joined at once, and most of it has no utility.
    nodes = [Node(v, 9 * (v == 70), int(v > 0), v == 0, chance=0.5) for v in range(150)]
    ring = Problem(nodes, [Link(v, (v + 1) % 150) for v in range(150)])
    for problem in [ring, *(outage(seed, size=14, extra_links=5) for seed in range(15))]:
        for sight in sights_of(problem):
            dark, _, forest, _ = study(sight, effort)
            assert nx.is_tree(nx.MultiGraph(list(enumerate(forest[1:, PARENT].astype(int).tolist(), 1))))
            assert forest[1:, [CHANCE, ENTRY]].T.tolist() == [dark.chance[1:].tolist(), dark.entry[1:].tolist()]
            for v in range(1, len(forest)):
                arcs = slice(*dark.indptr[v : v + 2])
                links = zip(dark.near[arcs], dark.link_work[arcs], dark.link_chance[arcs], strict=True)
                assert tuple(forest[v, [PARENT, LINK_WORK, LINK_CHANCE]]) in {(0, dark.entry[v], 1), *links}


@pytest.mark.parametrize("kind", UNSEEN_KINDS)
def test_paths_have_at_most_two_thirds_of_the_sweeps_excess(kind):
    efforts = PATHS, SWEEPS, THOROUGH
    losses = np.array([[study(sight, e).forest[0, LOSS] for e in efforts] for sight in sights_on_meshes(kind)])
    paths, sweeps, least = losses.sum(axis=0)
    assert 0 < paths - least < 2 / 3 * (sweeps - least)


def test_a_revision_keeps_the_gain_that_the_shortlist_found():
    revised = 0
    for sight in sights_on_meshes("unseen"):
        first, second = study(sight, PATHS), study(sight, Effort(revisions=1))
        gain, loss = -first.lookahead.regret.min(), first.forest[0, LOSS]
        if gain > 0.005 * loss:
            assert second.forest[0, LOSS] < loss - 0.8 * gain
            revised += 1
    assert revised >= 5


def test_auto_reads_the_searched_forest_and_gnn_the_quick(tmp_path):
    """An untrained advisor takes the least regret on the forest that it is shown."""
    saved.save(Advisor(4, policy.advisor_in(None).arguments["encoder"]), path := tmp_path / "untrained.safetensors")
    sights = [sight for sight in sights_on_meshes("unseen-links") if sight.dark > 50]
    firsts = {}
    for method, effort in ("gnn", QUICK), ("auto", THOROUGH):
        firsts[method] = [ranking[0] for ranking in policy_of(method, path)(sights)]
        for sight, first in zip(sights, firsts[method], strict=True):
            found = study(sight, effort)
            regrets = found.lookahead.regret
            assert regrets[found.choices.tolist().index(first)] == pytest.approx(regrets.min(), abs=1e-3)
    assert firsts["gnn"] != firsts["auto"]


def test_a_batch_of_views_is_its_sights_one_by_one():
    sights = sights_of(gnnpr.generate(nx.triangular_lattice_graph(4, 8), "unseen-links"))
    ((known, statuses, choices),) = batches(sights)
    together = views_of(known, statuses, QUICK, 12, choices)
    for whole, parts in zip(together, joined([view_of(sight, QUICK, 12) for sight in sights]), strict=True):
        np.testing.assert_array_equal(whole, parts)
    assert together.sizes.max() == 12 > together.sizes.min()
    assert [ranking.tolist() for ranking in choices.ranked()] == [by_index([sight])[0].tolist() for sight in sights]


def test_messages_are_exact_on_a_tree():
    nodes = [Node("core", 0, 0, True), Node("a", 1, 0), Node("b", 2, 0), Node("c", 4, 0)]
    links = [Link("core", "a", 9), Link("a", "b", 3, chance=0.5), Link("b", "c", 3, chance=0.25), Link("core", "c", 1)]
    dark = study(first_sight(outage_of(Problem(nodes, links)))).dark
    profit, alone, link_work = messages(dark, 1.0)
    assert link_work == pytest.approx((9 + 1 + 4 * 3) / 6)  # over the ends of links that are dark
    # At the highest price only what is intact counts. At a price of 1, each cut link is worth its work.
    assert profit[1, :2] == pytest.approx([1 + 0.5 * (2 + 0.75 * 4), 1 + 2 + 4 - 0.5 * 3 - 0.25 * 3])
    # With no work nothing else connects a. With a little, c's link is mended, and with more all but a's own.
    assert alone[1] == pytest.approx([1, 1 - 0.75 * 0.5, 1 - 0.75 * 0.5, 0], abs=1e-3)
