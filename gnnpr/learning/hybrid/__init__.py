"""What the GNN sees of a state."""
