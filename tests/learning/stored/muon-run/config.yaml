run_dir: muon-run
imports: []
seed: 0
dataset: null
validation_dataset: null
validation_share: 0.2
service: null
resume: null
then: null
model:
  name: gnn
  init: null
  features: plain
  feature_version: null
  width: 32
  encoder:
    _target_: gnnpr.learning.encoders.SumMaxEncoder
    num_layers: 0
  gamma: 0.5
  td_weight: 1.0
  td_share: 0.25
  prioritised: true
  teacher_effort: 1
  bfloat16: false
  services:
  - connected
  stream:
    min_nodes: 6
    max_nodes: 8
    families:
    - sparse_gnp
    - sparse_gnp
    - hubs
    - loose_tree
    - planar
    - long_haul
    supply: 0.2
    irregular: 0.1
    cuts: 0.15
    tiny: 0.0
    topologies: []
    own: 1.0
  validation:
    scenarios: 1
    iterations: 10
    transfer: []
  damage: known
  unseen:
    links: 0.5
    worlds: 12
  updates: 4
  episodes: null
  optimizer: muon
  learning_rate: 0.007
  cosine_decay: true
  batch_size: 2
  replay_size: 4
  warm_up: 2
  environments: 2
  target_sync: 100
  loss: huber
  clip_norm: 1.0
  round_size: 2
  validate_every: 5
  exploration:
    start: 1.0
    end: 0.05
    decay: 0.01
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
