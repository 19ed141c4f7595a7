run_dir: gnn-run-v3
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
    min_nodes: 10
    max_nodes: 12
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
    iterations: 100
  damage: known
  unseen:
    links: 0.5
    worlds: 12
  updates: 16
  episodes: null
  learning_rate: 0.003
  cosine_decay: true
  batch_size: 4
  replay_size: 8
  warm_up: 8
  environments: 2
  target_sync: 5
  loss: huber
  clip_norm: 1.0
  round_size: 4
  validate_every: 1
  exploration:
    start: 1.0
    end: 0.05
    decay: 0.05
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
  checkpoint_seconds: 60.0
logger:
  name: csv
