# @package _global_
# The plain GNN that ships with gnnpr: the default training with larger graphs and more updates.
defaults:
  - override /model: gnn

model:
  stream:
    max_nodes: 70
    supply: 0.25
    cuts: 0.22
  validation:
    scenarios: 100
  updates: 5000
  learning_rate: 0.003
  replay_size: 50000
  round_size: 50
  validate_every: 5

trainer:
  checkpoint_seconds: 600.0
