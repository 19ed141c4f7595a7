"""REINFORCE on the GNN's own observation: a policy learns to direct two crews on random graphs, and is tried on IBM.

It needs the extra `gym`. Several episodes of one scenario are each other's baseline.
"""

import gymnasium
import numpy as np
import torch
from torch import nn
from torch_geometric.nn import GraphSAGE

import gnnpr

ENVIRONMENT = "gnnpr.learning.gym:gnnpr/Recovery-v0"
SETTINGS = {"kind": "heavy", "crews": 2, "observation": "gnn"}
UPDATES, EPISODES_AN_UPDATE, TESTS, WIDTH = 100, 4, 20, 32


class Policy(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.scores = GraphSAGE(inputs, WIDTH, num_layers=2, out_channels=1, aggr="max")

    def forward(self, seen: dict) -> torch.distributions.Categorical:
        graph = seen["graph"]
        scores = self.scores(torch.tensor(graph.nodes), torch.tensor(graph.edge_links).long().T)[seen["row"], 0]
        return torch.distributions.Categorical(logits=scores.masked_fill(torch.tensor(seen["action_mask"] == 0), -1e9))


def play(env: gymnasium.Env, policy: Policy, seed: int, greedy: bool = False) -> tuple[float, torch.Tensor]:
    """An episode's total reward, and the logarithm of its probability."""
    seen, _ = env.reset(seed=seed)
    total, log_probability, done = 0.0, torch.zeros(()), False
    while not done:
        choices = policy(seen)
        action = choices.mode if greedy else choices.sample()
        log_probability = log_probability + choices.log_prob(action)
        seen, reward, done, _, _ = env.step(int(action))
        total += reward
    return total, log_probability


@torch.no_grad()
def excess_on_ibm(policy: Policy) -> float:
    """The % by which it loses more than the solver's plan."""
    env, shares = gymnasium.make(ENVIRONMENT, topology="ibm", **SETTINGS), []
    for seed in range(TESTS):
        total, _ = play(env, policy, seed, greedy=True)
        best = gnnpr.solve(env.unwrapped.problem, "search", max_iterations=20_000)
        shares.append((best.total_utility - total) / best.lost_utility)
    return 100 * float(np.mean(shares))


def main() -> None:
    torch.manual_seed(0)
    env = gymnasium.make(ENVIRONMENT, topology="gnp", nodes=14, **SETTINGS)
    policy = Policy(env.observation_space["graph"].node_space.shape[0])
    optimiser = torch.optim.Adam(policy.parameters(), lr=0.005)
    print(f"Excess loss on IBM, untrained: {excess_on_ibm(policy):.1f}%")
    for update in range(UPDATES):
        totals, log_probabilities = zip(*(play(env, policy, update) for _ in range(EPISODES_AN_UPDATE)), strict=True)
        advantages = (torch.tensor(totals) - np.mean(totals)) / (np.std(totals) + 1e-6)
        optimiser.zero_grad()
        (-advantages * torch.stack(log_probabilities)).mean().backward()
        optimiser.step()
    print(f"After {UPDATES} updates: {excess_on_ibm(policy):.1f}%")


if __name__ == "__main__":
    main()
