# @package _global_
# Twelve layers in place of six.
defaults:
  - override /model: gnn

model:
  encoder:
    num_layers: 12
