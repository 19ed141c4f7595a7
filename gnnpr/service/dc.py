"""The rule `dc`: a DC power flow that sheds the least load."""

import numpy as np

from gnnpr.errors import InputError, listed
from gnnpr.model.checking import link_name
from gnnpr.model.problem import Problem
from gnnpr.service.flow import CapacitatedFlow


class DcPowerFlow(CapacitatedFlow):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        circuits = problem.circuits
        if lacking := [link for link in circuits if link.reactance is None and not link.controllable]:
            which = "no link has one" if len(lacking) == len(circuits) else None
            raise InputError(
                "the service dc needs the reactance of every link, and "
                f"{which or f'none is given for {listed(map(link_name, lacking))}'}; "
                "give each link a `reactance`, or use the service flow."
            )
        reactance = np.array([np.nan if link.controllable else link.reactance for link in circuits], float)
        self.network = self.network._replace(reactance=reactance)
