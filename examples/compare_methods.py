"""The excess loss of the GNN and of two rules of thumb, over the best plans for storms on a real topology."""

from statistics import mean

import gnnpr

problems = [gnnpr.generate("ibm", "storm", seed=seed) for seed in range(10)]
best = gnnpr.solve_many(problems, "exact")
print(f"{sum(plan.optimal for plan in best)} of {len(best)} best plans are proven")

for method in "gnn", "greedy", "ratio":
    plans = gnnpr.solve_many(problems, method)
    excess = mean(plan.lost_utility / least.lost_utility - 1 for plan, least in zip(plans, best, strict=True))
    print(f"{method:7} loses {excess:.2%} more")
