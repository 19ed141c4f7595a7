# @package _global_
# ω = 0: no exploring action follows RATIO.
defaults:
  - override /model: gnn

model:
  exploration:
    omega: 0.0
