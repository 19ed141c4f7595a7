# A sweep for Weights & Biases, not a Hydra config: `wandb sweep configs/wandb-sweep.yaml`, then `wandb agent`.
name: gnnpr
program: gnnpr
command: ["${env}", "${program}", train, model=gnn, "${args_no_hyphens}"]
method: bayes
run_cap: 30
metric:
  name: validation/excess
  goal: minimize
parameters: # any keys of `gnnpr train`; each range lies round the default of model/gnn.yaml
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.002
    max: 0.02
  model.width:
    values: [48, 64, 96]
  model.encoder.num_layers:
    values: [4, 6, 8, 12]
  model.exploration.omega:
    min: 0.0
    max: 1.0
