# @package _global_
# A short training of one network on every rule of service.
defaults:
  - override /model: gnn

model:
  services: [connected, connected+crews, dc, feeder+crews, traffic]
  stream:
    min_nodes: 24
    max_nodes: 80
    supply: 0.05
  validation:
    scenarios: 80
    iterations: 5000
    transfer: []
    services: [connected, connected+crews, dc, feeder+crews, traffic]
  prioritised: false
  updates: 1500
  learning_rate: 0.005
  environments: 12
  batch_size: 48
  validate_every: 25
