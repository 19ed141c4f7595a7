# The paper's agent. What the paper leaves open follows its authors' public script.
name: mlp
hidden: 200
reward:
  _target_: gnnpr.learning.state.Reward # or your subclass
algorithm:
  _target_: gnnpr.learning.dqn.DQN # or your subclass
double: false # Double DQN
n_step: 1 # rewards in a Q-learning target
gamma: 0.6

updates: null
episodes: 600
learning_rate: 0.01
cosine_decay: false
batch_size: 256
replay_size: 20000
warm_up: 2000
environments: 1
target_sync: 20
loss: mse
clip_norm: null
round_size: 100
validate_every: 1

exploration:
  start: 1.0
  end: 0.1
  decay: 0.0001
  per: update # or episode, as the paper's text has it
  omega: 0.5 # the share of exploring actions that follow RATIO
