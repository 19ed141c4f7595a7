# @package _global_
# Each node is embedded from its own features alone.
defaults:
  - override /model: gnn

model:
  encoder:
    num_layers: 0
