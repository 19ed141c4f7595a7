defaults:
  - common
  - _self_
  - model: gnn
  - scenario: default
  - trainer: default
  - logger: wandb
  - experiment: null

seed: 0
dataset: null # your own scenario files, as a folder, a pattern or a list; null is the model's synthetic stream
validation_dataset: null # the same, to validate on; null holds out a share of dataset
validation_share: 0.2 # with 0, validation is on synthetic scenarios
service: null # connected, flow, dc, feeder or traffic, for those files; null is each file's own rule
resume: null # a run's folder, to go on from its checkpoint
then: null # changes to model and seed for a second stage, which fine-tunes the result in the subfolder then/
