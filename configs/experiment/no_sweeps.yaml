# @package _global_
# Every layer passes one message along every edge, and none sweeps.
defaults:
  - override /model: gnn

model:
  encoder:
    sweeps: false
