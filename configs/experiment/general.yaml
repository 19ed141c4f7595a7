# @package _global_
# The plain GNN that ships with gnnpr for crews, feeders and traffic: one network for every rule of service.
# It learns on small networks, and then on larger ones.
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
    max_nodes: 100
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

then:
  model:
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

trainer:
  checkpoint_seconds: 600.0
