defaults:
  - _self_
  - model: gnn
  - scenario: default
  - trainer: default
  - experiment: null

seed: 0
run_dir: null
