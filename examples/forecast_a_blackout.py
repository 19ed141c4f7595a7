"""Where to send the crew while most damage is unseen, and when each place will be back."""

import gnnpr

problem = gnnpr.read("example:blackout")
print("Repair next:", gnnpr.advise(problem)[0])

forecast = gnnpr.forecast(problem, samples=40, seed=0)
low, high = forecast.interval
print(f"Expected lost utility: {forecast.expected_loss:,.0f} ({low:,.0f} to {high:,.0f})")
for node in sorted(problem.nodes, key=lambda node: -node.utility)[:5]:
    print(
        f"{node.name}: back by step {forecast.median[node.id]} in half of the worlds, by {forecast.p90[node.id]} in 90%"
    )
