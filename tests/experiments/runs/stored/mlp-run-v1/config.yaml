run_dir: mlp-run-v1
imports: []
seed: 0
resume: null
model:
  name: mlp
  hidden: 8
  gamma: 0.6
  updates: null
  episodes: 4
  learning_rate: 0.01
  cosine_decay: false
  batch_size: 8
  replay_size: 16
  warm_up: 8
  environments: 1
  target_sync: 5
  loss: mse
  clip_norm: null
  round_size: 4
  validate_every: 1
  exploration:
    start: 1.0
    end: 0.1
    decay: 0.05
    per: update
    omega: 0.5
scenario:
  topology: gnp
  nodes: 7
  kind: null
  resources: null
  seed: 0
trainer:
  accelerator: auto
  threads: 1
  checkpoint_seconds: 60.0
logger:
  name: csv
