defaults:
  - common
  - _self_
  - model: gnn
  - scenario: default
  - trainer: default
  - logger: wandb
  - experiment: null

seed: 0
resume: null # a run's folder, to go on from its checkpoint
