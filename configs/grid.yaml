# What evaluate and reproduce share.
checkpoint: null # a model.safetensors, or the run folder that holds it; null is the GNN that ships with gnnpr
max_iterations: 2000000 # of the solver that finds each optimum; about 4 seconds' worth
scheduler: null # the address of a Dask scheduler, such as tcp://127.0.0.1:8786; null runs in this process
cells: null # where finished cells are kept, and looked for; null is cells/ in the run's folder
