"""Q-networks, their environment and their training."""
