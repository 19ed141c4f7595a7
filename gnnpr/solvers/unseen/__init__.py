"""Policies for damage that is not yet seen, and the worlds in which they are played."""
