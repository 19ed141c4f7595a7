# @package _global_
# Two layers in place of six.
defaults:
  - override /model: gnn

model:
  encoder:
    num_layers: 2
