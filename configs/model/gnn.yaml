# A graph Q-network, trained on a stream of synthetic scenarios.
name: gnn
init: null # a model file to fine-tune, or `pretrained`; its shape then replaces width and encoder
width: 48
encoder:
  _target_: gnnpr.learning.encoders.BranchEncoder
  num_layers: 2
gamma: 1.0
teacher_effort: 0 # search iterations a node; above 0, the search's regrets replace bootstrapped targets

stream:
  min_nodes: 10
  max_nodes: 36
  families: [sparse_gnp, hubs, loose_tree, planar, long_haul] # of synthetic graphs; a repeat doubles the share
  supply: 0.35 # the share with several or uneven resources a step
  irregular: 0.2 # the share with partial damage, cut links and several control nodes
  topologies: [] # your own files or built-in names
  own: 1.0 # the share drawn from those, if there are any
validation:
  scenarios: 96
  iterations: 20000 # of the solver that finds their optima

damage: known # or unseen, which trains a model for `gnnpr advise`
unseen:
  links: 0.5 # the share of outages in which links are at risk, not nodes
  worlds: 12 # of the rollouts behind each label

updates: 6000
episodes: null
learning_rate: 0.001
cosine_decay: true
batch_size: 64
replay_size: 20000
warm_up: 1000
environments: 16
target_sync: 100
loss: huber
clip_norm: 1.0
round_size: 50
validate_every: 8

exploration:
  start: 1.0
  end: 0.1
  decay: 0.0005
  per: update
  omega: 0.5
