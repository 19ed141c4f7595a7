# @package _global_
# The model that ships with gnnpr: the default training with a larger network, larger graphs and more updates.
defaults:
  - override /model: gnn

model:
  width: 64
  encoder:
    num_layers: 3
  teacher_effort: 80
  stream:
    max_nodes: 100
    supply: 0.22
    cuts: 0.3
  validation:
    scenarios: 300
  updates: 8000
  learning_rate: 0.003
  batch_size: 80
  replay_size: 40000
  warm_up: 1200
  round_size: 100
  validate_every: 20

trainer:
  checkpoint_seconds: 600.0
