run_dir: fine-tuned-run-v1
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
  init: pretrained
  width: 48
  encoder:
    _target_: gnnpr.learning.encoders.BranchEncoder
    num_layers: 1
  gamma: 0.9
  td_weight: 1.0
  td_share: 1.0
  prioritised: false
  teacher_effort: 2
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
    supply: 0.9
    irregular: 0.1
    cuts: 0.25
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
  optimizer: adam
  learning_rate: 0.003
  cosine_decay: true
  batch_size: 2
  replay_size: 4
  warm_up: 2
  environments: 2
  target_sync: 100
  loss: huber
  clip_norm: 1.0
  round_size: 2
  validate_every: 16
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
  checkpoint_seconds: 60.0
logger:
  name: csv
