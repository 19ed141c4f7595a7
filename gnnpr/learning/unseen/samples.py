"""One recovery, turned into training samples."""

from typing import NamedTuple

import numpy as np

from gnnpr.learning.unseen import teacher
from gnnpr.learning.unseen.features import Float32Array, regret_unit
from gnnpr.learning.unseen.graphs import FeatureConfig, FeatureGraphs, graph_of
from gnnpr.model.problem import Problem
from gnnpr.solvers.unseen.evaluation import evaluate
from gnnpr.solvers.unseen.outage import outage_of
from gnnpr.solvers.unseen.worlds import Worlds, draw

_LABELLED = 16  # decisions in a recovery, about; those that follow each other are much alike


class Sample(NamedTuple):
    graph: FeatureGraphs
    regrets: Float32Array  # of the shortlist, in `regret_unit`s


def samples_of(problem: Problem, config: FeatureConfig, worlds: int, rng: np.random.Generator) -> list[Sample]:
    """Play one world. A labelled decision gives a sample on the quick forest and one on the searched, and follows the
    teacher. The others follow the index, whose mistakes widen the states that are met."""
    outage, samples = outage_of(problem), []
    world = Worlds(outage, draw(outage, 1, rng))
    share = 2 * _LABELLED / max(world.nodes_out()[0], 1)
    while world.nodes_out()[0]:
        quick = evaluate(outage, world.status[0], config.quick)
        repair = quick.repairs[quick.lookahead.regret.argmin()]
        if len(quick.repairs) > 1 and rng.random() < share:
            searched = evaluate(outage, world.status[0], config.searched)
            candidates = np.union1d(quick.shortlist, searched.shortlist)
            regrets = teacher.regrets(searched, candidates, worlds, rng)
            repair = searched.residual.repair[candidates[regrets.argmin()]]
            for found, effort in (quick, config.quick), (searched, config.searched):
                labels = regrets[np.searchsorted(candidates, found.shortlist)] / regret_unit(found.prices, found.forest)
                samples.append(Sample(graph_of(found, effort.searched, config.rows), labels.astype(np.float32)))
        world.repair(np.array([0]), np.array([repair]))
    return samples
