defaults:
  - common
  - grid
  - _self_
  - logger: wandb
  - suite: null # hard is a fixed set of scenarios with best-known losses, in place of generated ones

dataset: null # your own scenario files, as a folder, a pattern or a list, in place of generated ones
service: null # a rule for those files, or your own for any, as my_module.serve(problem, failed); null is each one's own
group_seeds: false # true gives one row to the checkpoints that differ only in their seed
simulated_iterations: 50000 # max_iterations under other rules than connected, where an iteration may be a simulation
scenarios: 50 # for each topology and kind
baselines: [random, ratio, greedy, best_path] # search, auto and your own, as my_module.plan(problem), may be added
scenario:
  topology: [ibm, bt] # one or more of gnp, built-in names and files
  nodes: 19 # of gnp
  kind: null # one or more of compliant, adversarial, heavy, cut and storm; null is the first three, or a scenario file as it is
  resources: null # a number or a list; null is the file's, or 1
  seed: 0 # of the first scenario
unseen: # with the kinds unseen and unseen-links, which are the default for a model trained on unseen damage
  policies: [auto, gnn, index, greedy, ratio] # beside re-planning with the search; exact may be added
  worlds: 10 # of each scenario, the same for every policy
  iterations: 2000 # of the search, before each repair
