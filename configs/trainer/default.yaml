accelerator: auto
threads: 1 # only a deep network gains from a second, and the count changes the rounding
checkpoint_seconds: 60.0
