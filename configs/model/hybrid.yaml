# The hybrid: a graph Q-network on a planner's features.
name: gnn
init: null # a model file to fine-tune, or `hybrid`; its shape then replaces features, width and encoder
features: all # or raw: only utility, demand, resources and state
width: 48
encoder:
  _target_: gnnpr.learning.encoders.BranchEncoder
  num_layers: 2 # 0 passes no messages
reward:
  _target_: gnnpr.learning.state.Reward # or your subclass
algorithm:
  _target_: gnnpr.learning.dqn.DQN # or your subclass
double: false # Double DQN
n_step: 1 # rewards in a Q-learning target
gamma: 0.9
td_weight: 1.0 # of the Q-learning loss
td_share: 1.0
prioritised: false
bfloat16: false
teacher_effort: 40 # search moves behind each good candidate, whose regrets add a ranking loss; 0 turns that off

services: [connected]
stream:
  min_nodes: 10
  max_nodes: 48
  families: [sparse_gnp, sparse_gnp, hubs, loose_tree, planar, long_haul] # of synthetic graphs; a repeat doubles the share
  supply: 0.45 # the share with several or uneven resources a step
  irregular: 0.1 # the share with partial damage and several control nodes
  cuts: 0.25 # the share with most or all links cut
  tiny: 0.15 # the share that has both supply and irregular, on at most 16 nodes
  topologies: [] # your own files or built-in names
  own: 1.0 # the share drawn from those, if there are any
validation:
  scenarios: 100
  iterations: 10000 # of the solver that finds their optima
  transfer: [ibm, bt]

damage: known # or unseen, which trains a model for `gnnpr advise`
unseen:
  links: 0.5 # the share of outages in which links are at risk, not nodes
  worlds: 12 # of the rollouts behind each label

updates: 4000
episodes: null
optimizer: adam
learning_rate: 0.003
cosine_decay: true # and keep the last weights; with false, those that validated best
batch_size: 64
replay_size: 20000
warm_up: 600
environments: 12
target_sync: 100
loss: huber
clip_norm: 1.0
round_size: 50
validate_every: 16

exploration:
  start: 1.0
  end: 0.05
  decay: 0.003
  per: update
  omega: 0.5
