"""Plan under a rule of service of your own: here pandapower's AC power flow, with voltage limits.

It needs `pip install pandapower`.
"""

import pandapower
from pandapower.networks import case9

import gnnpr
from gnnpr import Link, Node

grid = case9()
WORK = {1: 3, 2: 2, 5: 4, 7: 1}  # for each broken line
line_of = {(int(line.from_bus), int(line.to_bus)): line.Index for line in grid.line.itertuples()}


def served(failed: frozenset) -> dict[int, float]:
    """The MW at each bus, once all loads are cut back alike until voltages and lines are within their limits."""
    grid.line["in_service"] = ~grid.line.index.isin([line_of[ends] for ends in failed])
    for share in 1, 0.75, 0.5, 0.25:
        grid.load["scaling"] = grid.gen["scaling"] = share
        try:
            pandapower.runpp(grid, numba=False)
        except pandapower.LoadflowNotConverged:  # an answer here; any error that escapes would stop the planning
            continue
        if grid.res_bus.vm_pu.min() >= 0.9 and grid.res_line.loading_percent.max() <= 100:
            return dict(zip(grid.load.bus, grid.res_load.p_mw.fillna(0), strict=True))
    return {}


load = grid.load.groupby("bus").p_mw.sum()
nodes = [Node(bus, load.get(bus, 0), 0, control=bus in grid.ext_grid.bus.to_numpy()) for bus in grid.bus.index]
links = [Link(*ends, WORK.get(line, 0)) for ends, line in line_of.items()]
plan = gnnpr.solve(gnnpr.Problem(nodes, links, service=served, unit="MW"), time_limit=60)
print(plan.summary())
print("Order:", *plan.order)
