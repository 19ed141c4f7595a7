"""One recovery, turned into labelled views."""

from typing import NamedTuple

import numpy as np

from gnnpr.learning.unseen import teacher
from gnnpr.learning.unseen.features import Singles, regret_unit
from gnnpr.learning.unseen.views import Recipe, View, view_of
from gnnpr.model.problem import Problem
from gnnpr.solvers.unseen.outage import outage_of
from gnnpr.solvers.unseen.studies import study
from gnnpr.solvers.unseen.worlds import Worlds, draw

_LABELLED = 16  # decisions in a recovery, about; those that follow each other are much alike


class Lesson(NamedTuple):
    view: View
    regrets: Singles  # of the shortlist, in `regret_unit`s


def lessons_of(problem: Problem, recipe: Recipe, worlds: int, rng: np.random.Generator) -> list[Lesson]:
    """Play one world. A labelled decision gives a view of the quick forest and one of the searched, and follows the
    teacher. The others follow the index, whose mistakes widen the states that are met."""
    outage, lessons = outage_of(problem), []
    world, only = Worlds(outage, draw(outage, 1, rng)), np.zeros(1, np.int64)
    share = 2 * _LABELLED / max(world.dark()[0], 1)
    while world.dark()[0]:
        quick = study(sight := world.sight(0), recipe.quick)
        choice = quick.choices[quick.lookahead.regret.argmin()]
        if len(quick.lookahead.entries) > 1 and rng.random() < share:
            searched = study(sight, recipe.searched)
            candidates = np.union1d(quick.shortlist, searched.shortlist)
            regrets = teacher.regrets(searched.dark, searched.prices, searched.forest, candidates, worlds, rng)
            choice = searched.dark.repair[candidates[regrets.argmin()]]
            for found, effort in (quick, recipe.quick), (searched, recipe.searched):
                labels = regrets[np.searchsorted(candidates, found.shortlist)] / regret_unit(found.prices, found.forest)
                lessons.append(Lesson(view_of(sight, effort, recipe.rows), labels.astype(np.float32)))
        world.repair(only, np.array([choice]))
    return lessons
