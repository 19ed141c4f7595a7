# @package _global_
# The plain GNN that ships with gnnpr: a deeper network, trained for longer and on more kinds of damage.
defaults:
  - override /model: gnn

model:
  encoder:
    num_layers: 12
  td_share: 0.125
  stream:
    max_nodes: 110
    irregular: 0.15
    cuts: 0.27
    tiny: 0.33
  validation:
    scenarios: 100
  updates: 23000
  learning_rate: 0.003
  batch_size: 64
  environments: 28
  warm_up: 2000
  replay_size: 50000
  round_size: 100
  validate_every: 10

trainer:
  threads: 2
  checkpoint_seconds: 600.0
