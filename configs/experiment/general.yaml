# @package _global_
# The plain GNN that ships with gnnpr for crews, feeders and traffic: one network for every rule of service.
# It goes on, with larger networks, from `gnnpr train experiment=general_start out=runs/general_start`.
defaults:
  - general_start

model:
  init: runs/general_start/model.safetensors
  services:
    [
      connected, connected, connected,
      connected+crews, connected+crews, connected+crews, connected+crews,
      connected+crews, connected+crews, connected+crews,
      dc, dc, dc+crews, flow, flow,
      feeder, feeder+crews, feeder+crews, feeder+crews, feeder+crews, feeder+crews,
      traffic, traffic, traffic, traffic, traffic+crews,
    ]
  stream:
    min_nodes: 28
    max_nodes: 130
    families: [sparse_gnp, hubs, loose_tree, planar, planar, long_haul, long_haul]
    cuts: 0.4
  validation:
    scenarios: 78
  updates: 19000
  learning_rate: 0.002
  environments: 9
  batch_size: 48
  warm_up: 3000
  replay_size: 20000
  validate_every: 30
  exploration:
    start: 0.1
    end: 0.03
