# @package _global_
# The first stage of the model `general`: every rule of service, on small networks.
defaults:
  - override /model: gnn

model:
  encoder:
    num_layers: 8
  td_share: 0.125
  services:
    [
      connected, connected, connected,
      connected+crews, connected+crews, connected+crews, connected+crews, connected+crews,
      connected+crews, connected+crews, connected+crews, connected+crews, connected+crews,
      dc, dc, dc+crews, flow,
      feeder, feeder+crews, feeder+crews, feeder+crews,
      traffic, traffic, traffic, traffic, traffic+crews,
    ]
  stream:
    min_nodes: 24
    max_nodes: 80
    supply: 0.08
  validation:
    scenarios: 140
    iterations: 5000
    transfer: [ibm]
  prioritised: false # the labels are noisy here, and the worst errors are often the teacher's
  updates: 13000
  learning_rate: 0.003
  environments: 8
  batch_size: 64
  warm_up: 1200
  replay_size: 25000
  round_size: 100
  validate_every: 20

trainer:
  checkpoint_seconds: 600.0
