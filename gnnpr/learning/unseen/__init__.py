"""The advisor: a GNN that ranks the next repairs under unseen damage, and its training."""
