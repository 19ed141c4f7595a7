run_dir: broken
imports: []
seed: 0
resume: null
then: null
model:
  name: gnn
  init: null
  features: all
  feature_version: 3
  width: 4
  encoder:
    _target_: gnnpr.learning.encoders.BranchEncoder
    num_layers: 1
  gamma: 0.9
  td_weight: 1.0
  teacher_effort: 40
  stream:
    min_nodes: 14
    max_nodes: 20
    families:
    - sparse_gnp
    - sparse_gnp
    - hubs
    - loose_tree
    - planar
    - long_haul
    supply: 0.45
    irregular: 0.1
    cuts: 0.25
    tiny: 0.15
    topologies: []
    own: 1.0
  validation:
    scenarios: 2
    iterations: 10000
  damage: unseen
  unseen:
    links: 0.5
    worlds: 2
  updates: 8
  episodes: null
  learning_rate: 0.003
  cosine_decay: true
  batch_size: 8
  replay_size: 40
  warm_up: 20
  environments: 3
  target_sync: 100
  loss: huber
  clip_norm: 1.0
  round_size: 2
  validate_every: 1
  exploration:
    start: 1.0
    end: 0.05
    decay: 0.003
    per: update
    omega: 0.5
scenario:
  topology: gnp
  nodes: 19
  kind: null
  resources: null
  seed: 0
trainer:
  accelerator: auto
  threads: 1
  checkpoint_seconds: 0.0
logger:
  name: csv
