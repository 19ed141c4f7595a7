# @package _global_
# Q-learning, without the teacher.
defaults:
  - override /model: gnn

model:
  teacher_effort: 0
