"""The parts of the model card: its scenarios and methods, the ablation study, and its tables."""
