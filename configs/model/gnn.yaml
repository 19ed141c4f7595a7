# The plain GNN: a graph Q-network that sees only the state, trained on a stream of synthetic scenarios.
name: gnn
init: null # a model file to fine-tune, or `plain` or `hybrid`; its shape then replaces features, width and encoder
features: plain # model=hybrid has others
width: 64
encoder:
  _target_: gnnpr.learning.encoders.SumMaxEncoder # or a PyG model, such as torch_geometric.nn.GAT
  num_layers: 6 # 0 passes no messages
inputs:
  _target_: gnnpr.learning.blocks.Inputs # or your subclass, which changes or adds to what the network reads
reward:
  _target_: gnnpr.learning.state.Reward # or your subclass
algorithm:
  _target_: gnnpr.learning.dqn.DQN # or your subclass
double: false # Double DQN
n_step: 1 # rewards in a Q-learning target
gamma: 0.5
td_weight: 1.0 # of the Q-learning loss
td_share: 0.25 # of each batch that gets a Q-learning target
prioritised: true # replay more often the states in which the teacher finds the most regret
teacher_effort: 10 # of the search behind each good candidate, whose regrets add a ranking loss; 0 turns that off
bfloat16: true # for the default encoder's products, on a CPU that has instructions for it

services: [connected] # and any of flow, dc, feeder and traffic; with +crews after one, for several crews; a repeat doubles the share
stream:
  min_nodes: 12
  max_nodes: 44
  families: [sparse_gnp, sparse_gnp, hubs, loose_tree, planar, long_haul] # of synthetic graphs; a repeat doubles the share
  supply: 0.2 # the share with several or uneven resources a step
  irregular: 0.1 # the share with partial damage and several control nodes
  cuts: 0.15 # the share with most or all links cut
  tiny: 0.1 # the share that has both supply and irregular, on at most 16 nodes
  topologies: [] # your own files or built-in names
  own: 1.0 # the share drawn from those, if there are any
validation:
  scenarios: 60
  iterations: 10000 # of the solver that finds their optima
  transfer: [ibm, bt] # real topologies whose excess is logged, and never used to pick weights
  services: null # those to validate on, if not the ones trained on

damage: known # or unseen, which trains a model for `gnnpr advise`
unseen:
  links: 0.5 # the share of outages in which links are at risk, not nodes
  worlds: 12 # of the rollouts behind each label

updates: 2200
episodes: null
optimizer: muon # or adam
learning_rate: 0.007
cosine_decay: true # and keep the last weights; with false, those that validated best
batch_size: 64
replay_size: 20000
warm_up: 600
environments: 20
target_sync: 100
loss: huber
clip_norm: 1.0
round_size: 20
validate_every: 5

exploration:
  start: 1.0
  end: 0.05
  decay: 0.01
  per: update
  omega: 0.5
