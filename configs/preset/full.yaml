# The paper's sizes, and its MLP as model=mlp has it.
name: full
scenarios: 30 # of each setting, for every method but the MLP
mlp_scenarios: 1 # the MLP is trained anew on each of the first few
mlp_size_step: 1 # in Figures 11 and 14, on every size or on every few
seeds: 5 # in Figure 15
