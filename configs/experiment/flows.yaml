# @package _global_
# The plain GNN that ships with gnnpr for every rule of service but connectivity.
defaults:
  - override /model: gnn

model:
  services: [dc, dc, dc, dc, dc, flow, flow, pressure]
  stream:
    min_nodes: 20
    max_nodes: 130
    supply: 0.05
  validation:
    scenarios: 24
    iterations: 20000
  prioritised: false # the labels are noisier here, and the worst errors are often the teacher's
  updates: 4000
  learning_rate: 0.003
  environments: 8
  batch_size: 48
  replay_size: 50000
  round_size: 50
  validate_every: 4

trainer:
  checkpoint_seconds: 600.0
