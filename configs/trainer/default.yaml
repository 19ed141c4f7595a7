accelerator: auto
threads: 1 # the networks are too small to gain from more, and the count changes the rounding
checkpoint_seconds: 60.0
