"""The recovery that the GNN plays: it offers only the repairs that some best plan may take."""

import numpy as np

from gnnpr.learning.env.recovery import WORKING, Recovery
from gnnpr.learning.hybrid.columns import VERSION
from gnnpr.learning.hybrid.places import DarkGraph, dark_graph, places_of
from gnnpr.learning.hybrid.survey import Survey, survey
from gnnpr.model.rules import Ints
from gnnpr.solvers.connectivity.baselines import order_starting_with
from gnnpr.solvers.connectivity.instance import Instance


class PrunedRecovery(Recovery):
    """Of several cut links to one place, only the cheapest is offered, and none that leads nowhere new.

    Once all utility is back, the other repairs follow by themselves, since their order changes nothing.
    """

    version = VERSION  # of the features

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.places = places_of(instance)
        self.dark_utility = int(instance.utility.sum())
        self._known = _Known()
        self._finish_if_all_is_back()

    @property
    def dark(self) -> DarkGraph:
        if self._known.dark is None:
            self._known.dark = dark_graph(self.instance, self.places, self.status, self.work, self.places.members)
        return self._known.dark

    @property
    def survey(self) -> Survey:
        if self._known.survey is None:
            self._known.survey = survey(self.dark, self.version)
        return self._known.survey

    def frontier(self) -> Ints:
        """In the order of the view's rows."""
        return self.dark.moves

    def seconds(self, first: int, one_step: bool = False) -> Ints:
        if self.work + int(self.instance.demand[first]) >= self._horizon(first, one_step):
            return np.empty(0, np.int64)
        return self.after(first).frontier()

    def repair(self, node: int) -> None:
        done = len(self.order)
        super().repair(node)
        self.dark_utility -= int(self.instance.utility[self.order[done:]].sum())
        self._known = self._known.later.setdefault(node, _Known())
        self._finish_if_all_is_back()

    def _finish_if_all_is_back(self) -> None:
        if not self.dark_utility and not self.done:
            self.order = order_starting_with(self.instance, np.array(self.order, np.int64)).tolist()
            self.status[:], self.repairs_left = WORKING, 0


class Version2Recovery(PrunedRecovery):
    version = 2


class _Known:
    """What has been worked out about a state, and about those after it. Copies of a recovery share it."""

    def __init__(self) -> None:
        self.dark: DarkGraph | None = None
        self.survey: Survey | None = None
        self.later: dict[int, _Known] = {}
