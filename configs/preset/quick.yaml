# @package _global_
# The same figures, from fewer and shorter trainings of the MLP.
preset:
  name: quick
  scenarios: 10
  mlp_scenarios: 1
  mlp_size_step: 4
  seeds: 2
model:
  episodes: 150
  warm_up: 1000
  exploration:
    decay: 0.0004
