# Weights & Biases, as well as the files in the run's folder.
name: wandb
mode: auto # online where you are logged in, and offline elsewhere; or online, or offline
project: gnnpr
entity: null
group: null # null groups by model or command, and a sweep's jobs by their sweep
tags: []
