# @package _global_
# The model that ships with gnnpr: larger graphs, and the search as a teacher.
defaults:
  - override /model: gnn

model:
  width: 64
  encoder:
    num_layers: 3
  teacher_effort: 80
  stream:
    min_nodes: 10
    max_nodes: 320
    supply: 0.25
    irregular: 0.18
  validation:
    scenarios: 400
  updates: 28000
  learning_rate: 0.0015
  batch_size: 96
  replay_size: 50000
  warm_up: 4000
  environments: 16
  round_size: 100
  validate_every: 20
  exploration:
    end: 0.05
    decay: 0.002

trainer:
  checkpoint_seconds: 300.0
