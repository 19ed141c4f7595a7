"""Forests, their shortlists, and the advisor's graphs of them."""

import networkx as nx
import numpy as np
import pytest
from unseen_brute_force import outage

import gnnpr
from gnnpr import Link, Node, Problem
from gnnpr.learning import saved
from gnnpr.scenarios import UNSEEN_KINDS
from gnnpr.scenarios.random_graphs import long_haul
from gnnpr.unseen.advisor import Advisor
from gnnpr.unseen.advisor_inputs import graph_of, graphs_of, messages
from gnnpr.unseen.forests import CHANCE, ENTRY, LINK_CHANCE, LINK_WORK, LOSS, PARENT
from gnnpr.unseen.index_policy import QUICK, THOROUGH, Effort, by_index, evaluate, in_batches
from gnnpr.unseen.outage import Worlds, draw, first_observation, outage_of
from gnnpr.unseen.policies import advisor_in, policy_of

PATHS, SWEEPS = Effort(revisions=0), Effort(paths=False, sweeps=True, revisions=0)


def evaluated(seen, effort=QUICK):
    return evaluate(seen.outage, seen.status, effort)


def observations_of(problem):
    """Those of one recovery."""
    known, met = outage_of(problem), []
    Worlds(known, draw(known, 1, np.random.default_rng(0))).play(
        lambda observations: met.extend(observations) or by_index(observations)
    )
    return met


def observations_on_meshes(kind):
    graphs = [long_haul(100, np.random.default_rng(seed)) for seed in range(12)]
    return [
        seen for seed, graph in enumerate(graphs) for seen in observations_of(gnnpr.generate(graph, kind, seed=seed))
    ]


@pytest.mark.parametrize("effort", [QUICK, THOROUGH, SWEEPS])
def test_a_forest_joins_every_node_by_one_of_its_own_links(effort):
    # The ring is longer than any path that is joined at once, and most of it has no utility.
    nodes = [Node(v, 9 * (v == 70), int(v > 0), v == 0, chance=0.5) for v in range(150)]
    ring = Problem(nodes, [Link(v, (v + 1) % 150) for v in range(150)])
    for problem in [ring, *(outage(seed, size=14, extra_links=5) for seed in range(15))]:
        for seen in observations_of(problem):
            residual, _, forest, _ = evaluated(seen, effort)
            graph = residual.graph
            assert nx.is_tree(nx.MultiGraph(list(enumerate(forest[1:, PARENT].astype(int).tolist(), 1))))
            assert forest[1:, [CHANCE, ENTRY]].T.tolist() == [residual.chance[1:].tolist(), residual.entry[1:].tolist()]
            for v in range(1, len(forest)):
                arcs = slice(*graph.indptr[v : v + 2])
                links = zip(graph.neighbour[arcs], graph.link_work[arcs], residual.link_chance[arcs], strict=True)
                assert tuple(forest[v, [PARENT, LINK_WORK, LINK_CHANCE]]) in {(0, residual.entry[v], 1), *links}


@pytest.mark.parametrize("kind", UNSEEN_KINDS)
def test_paths_have_at_most_two_thirds_of_the_sweeps_excess(kind):
    efforts = PATHS, SWEEPS, THOROUGH
    losses = np.array([[evaluated(seen, e).forest[0, LOSS] for e in efforts] for seen in observations_on_meshes(kind)])
    paths, sweeps, least = losses.sum(axis=0)
    assert 0 < paths - least < 2 / 3 * (sweeps - least)


def test_a_revision_keeps_the_gain_that_the_shortlist_found():
    revised = 0
    for seen in observations_on_meshes("unseen"):
        first, second = evaluated(seen, PATHS), evaluated(seen, Effort(revisions=1))
        gain, loss = -first.lookahead.regret.min(), first.forest[0, LOSS]
        if gain > 0.005 * loss:
            assert second.forest[0, LOSS] < loss - 0.8 * gain
            revised += 1
    assert revised >= 5


def test_auto_reads_the_searched_forest_and_gnn_the_quick(tmp_path):
    """An untrained advisor takes the least regret on the forest that it is shown."""
    saved.save(Advisor(4, advisor_in(None).arguments["encoder"]), path := tmp_path / "untrained.safetensors")
    observations = [seen for seen in observations_on_meshes("unseen-links") if seen.nodes_out > 50]
    firsts = {}
    for method, effort in ("gnn", QUICK), ("auto", THOROUGH):
        firsts[method] = [ranking[0] for ranking in policy_of(method, path)(observations)]
        for seen, first in zip(observations, firsts[method], strict=True):
            found = evaluated(seen, effort)
            regrets = found.lookahead.regret
            assert regrets[found.lookahead.repairs.tolist().index(first)] == pytest.approx(regrets.min(), abs=1e-3)
    assert firsts["gnn"] != firsts["auto"]


def test_a_batch_of_graphs_is_its_observations_one_by_one():
    observations = observations_of(gnnpr.generate(nx.triangular_lattice_graph(4, 8), "unseen-links"))
    observations += observations_of(gnnpr.generate("ibm", "unseen"))
    together = in_batches(graphs_of, observations, QUICK, 12)
    np.testing.assert_equal(together, [graph_of(evaluated(seen), False, 12) for seen in observations])
    sizes = [len(graph.features) for graph in together]
    assert max(sizes) == 12 > min(sizes)
    np.testing.assert_equal(by_index(observations), [by_index([seen])[0] for seen in observations])


def test_messages_are_exact_on_a_tree():
    nodes = [Node("core", 0, 0, True), Node("a", 1, 0), Node("b", 2, 0), Node("c", 4, 0)]
    links = [Link("core", "a", 9), Link("a", "b", 3, chance=0.5), Link("b", "c", 3, chance=0.25), Link("core", "c", 1)]
    residual = evaluated(first_observation(outage_of(Problem(nodes, links)))).residual
    profit, alone, link_work = messages(residual, 1.0)
    assert link_work == pytest.approx((9 + 1 + 4 * 3) / 6)  # over the ends of links that are dark
    # At the highest price only what is intact counts. At a price of 1, each cut link is worth its work.
    assert profit[1, :2] == pytest.approx([1 + 0.5 * (2 + 0.75 * 4), 1 + 2 + 4 - 0.5 * 3 - 0.25 * 3])
    # With no work nothing else connects a. With a little, c's link is mended, and with more all but a's own.
    assert alone[1] == pytest.approx([1, 1 - 0.75 * 0.5, 1 - 0.75 * 0.5, 0], abs=1e-3)
