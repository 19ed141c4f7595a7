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
then: null # changes to model and seed for a second stage, which fine-tunes the result in the subfolder then/
