"""A recovery in progress, and its rewards."""
