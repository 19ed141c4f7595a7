defaults:
  - common
  - grid
  - _self_
  - model: mlp
  - preset: quick
  - logger: wandb

run_dir: runs/reproduce-${preset.name}
seed: 0 # of the first scenario of each setting; G(n, 0.2) adds 1000 n
figures: [10, 11, 12, 13, 14, 15] # the paper's numbers; 6 and 7 are drawn with 13
