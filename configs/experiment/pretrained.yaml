# @package _global_
# The model that ships with gnnpr: larger graphs, and the search as a teacher.
defaults:
  - override /model: gnn

model:
  width: 64
  encoder:
    num_layers: 3
  teacher_effort: 80
  stream:
    min_nodes: 10
    max_nodes: 320
    supply: 0.25
    irregular: 0.18
  validation:
    scenarios: 400
  updates: 28000
  learning_rate: 0.0015
  batch_size: 96
  replay_size: 50000
  warm_up: 4000
  environments: 16
  round_size: 100
  validate_every: 20
  exploration:
    end: 0.05
    decay: 0.002

trainer:
  checkpoint_seconds: 300.0

# Large graphs fill the replay of the first stage, and yet one wrong repair costs most in a small one.
then:
  seed: 1
  model:
    teacher_effort: 120
    stream:
      min_nodes: 14
      max_nodes: 64
      families: [sparse_gnp, sparse_gnp, hubs, loose_tree, planar, long_haul]
      supply: 0.15
      irregular: 0.12
    validation:
      scenarios: 1000
    updates: 20000
    learning_rate: 0.0008
    batch_size: 128
    environments: 28
    validate_every: 40
    exploration:
      start: 0.05
