# @package _global_
# The advisor that ships with gnnpr: it ranks the next repairs while the damage is unseen.
# It sets every key that the advisor reads, so model=gnn beside it changes nothing.
defaults:
  - override /model: hybrid

model:
  damage: unseen
  unseen:
    links: 0.5
    worlds: 12
  width: 32
  encoder:
    _target_: gnnpr.learning.encoders.BranchEncoder
    num_layers: 1
  stream:
    min_nodes: 12
    max_nodes: 250
    families: [sparse_gnp, hubs, loose_tree, planar, planar, long_haul, long_haul]
  validation:
    scenarios: 400
  updates: 24000
  optimizer: adam
  learning_rate: 0.003
  cosine_decay: true
  batch_size: 96
  replay_size: 200000
  warm_up: 6000
  environments: 20
  clip_norm: 1.0
  round_size: 100
  validate_every: 10

trainer:
  checkpoint_seconds: 120.0
