# What train, evaluate and reproduce share.
defaults:
  - command
  - _self_

run_dir: null # null makes a new folder under runs/
imports: [] # your modules that define encoders
