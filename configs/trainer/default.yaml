accelerator: auto
threads: 1 # the networks are too small to gain from more, and the count changes the rounding
