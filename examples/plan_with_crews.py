"""Build a small network, plan its repair for two crews, and re-plan when a job runs late."""

import gnnpr
from gnnpr import Link, Node, report

nodes = [
    Node("plant", utility=0, demand=0, control=True),
    Node("pump", utility=0, demand=3),
    Node("town", utility=900, demand=0),
    Node("clinic", utility=400, demand=2),
    Node("farm", utility=50, demand=1),
]
links = [
    Link("plant", "pump"),
    Link("pump", "town", demand=2, id="P-1"),
    Link("town", "clinic"),
    Link("plant", "farm"),
    Link("farm", "clinic", demand=6, id="P-2"),
]
problem = gnnpr.Problem(nodes, links, resources=1, name="Valley water", crews=2)

plan = gnnpr.solve(problem)
print(plan.summary())
for repair in plan.schedule:
    print(f"Crew {repair.crew}, steps {repair.start_step} to {repair.finish_step}: {repair.element}")
report.write(plan, "plan.html")

later = gnnpr.replan(problem, plan, step=3, done=[("pump", "town")], work_left={"pump": 8})
print(later.summary(), *later.revision.changes, sep="\n")
