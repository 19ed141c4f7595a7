# @package _global_
# No input comes from shortest paths, and so no layer can sweep along them.
defaults:
  - override /model: gnn

model:
  inputs:
    _target_: gnnpr.learning.inputs.WithoutPaths
  encoder:
    sweeps: false
