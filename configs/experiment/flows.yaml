# @package _global_
# The plain GNN that ships with gnnpr for the rules flow and dc.
defaults:
  - override /model: gnn

model:
  encoder:
    num_layers: 8
  teacher_effort: 20
  td_share: 0.125
  services: [dc, dc, dc, dc, dc, dc, dc, flow, flow, flow]
  stream:
    min_nodes: 20
    max_nodes: 110
    supply: 0.05
  validation:
    scenarios: 24
    iterations: 20000
  prioritised: false # the labels are noisier here, and the worst errors are often the teacher's
  updates: 9000
  learning_rate: 0.003
  environments: 13
  batch_size: 48
  warm_up: 1500
  replay_size: 80000
  round_size: 100
  validate_every: 5

trainer:
  checkpoint_seconds: 600.0
