# What evaluate and reproduce share.
checkpoint: null # one or more of a model.safetensors, a run's folder, plain and hybrid; null is both shipped GNNs
max_iterations: 2000000 # of the solver that finds each optimum; about 4 seconds' worth
scheduler: null # the address of a Dask scheduler, such as tcp://127.0.0.1:8786; null runs in this process
cells: null # where finished cells are kept, and looked for; null is cells/ in the run's folder
