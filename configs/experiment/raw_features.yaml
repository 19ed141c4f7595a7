# @package _global_
# The hybrid sees only utility, demand, resources and state, and nothing of the forests.
defaults:
  - override /model: hybrid

model:
  features: raw
