# A sweep for Weights & Biases, not a Hydra config: `wandb sweep configs/wandb-sweep.yaml`, then `wandb agent`.
name: gnnpr
program: gnnpr
command: ["${env}", "${program}", train, model=gnn, "${args_no_hyphens}"]
method: bayes
run_cap: 30
metric:
  name: validation/excess
  goal: minimize
parameters: # any keys of `gnnpr train`
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.0002
    max: 0.005
  model.width:
    values: [32, 48, 64]
  model.encoder.num_layers:
    values: [1, 2, 3]
  model.exploration.omega:
    min: 0.0
    max: 1.0
