# How Hydra behaves in every command.
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

hydra:
  output_subdir: null
  run:
    dir: . # the command makes its own folder, once it has checked its input
  sweep:
    dir: runs/sweep-${now:%Y%m%d-%H%M%S-%f}
  help:
    header: |
      Usage: gnnpr ${hydra.job.config_name} [KEY=VALUE ...] [--multirun] [--config-dir DIR] [--cfg job]
    footer: Hydra reads this command line; --hydra-help lists its other flags.
