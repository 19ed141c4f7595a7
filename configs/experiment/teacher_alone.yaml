# @package _global_
# The teacher's ranking loss, without Q-learning.
defaults:
  - override /model: gnn

model:
  td_weight: 0.0
