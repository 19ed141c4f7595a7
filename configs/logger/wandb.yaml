# Weights & Biases, as well as the files in the run's folder.
name: wandb
mode: auto # online where you are logged in, and offline elsewhere; or online, or offline
project: gnnpr # WANDB_PROJECT goes before this default
entity: null
group: null # null is WANDB_RUN_GROUP, or else the sweep or the model
tags: [] # with none, WANDB_TAGS
