# The paper's MLP, trained for as long as in `full`, but on fewer sizes and seeds.
name: medium
scenarios: 20
mlp_scenarios: 1
mlp_size_step: 8
seeds: 2
