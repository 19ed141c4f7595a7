"""The GNN of model files of version 1, with its features, rewards and teacher. Its results must not change."""
