# @package _global_
# The hybrid that ships with gnnpr: its default training with a wider network, larger graphs and more updates.
defaults:
  - override /model: hybrid

model:
  width: 64
  teacher_effort: 60
  stream:
    max_nodes: 80
    supply: 0.35
    cuts: 0.3
  validation:
    scenarios: 300
  updates: 28000
  learning_rate: 0.002
  environments: 16
  batch_size: 80
  replay_size: 40000
  warm_up: 1200
  round_size: 100
  validate_every: 28

trainer:
  checkpoint_seconds: 600.0
