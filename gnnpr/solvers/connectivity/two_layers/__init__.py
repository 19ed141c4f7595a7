"""Planning for one crew under the two-layer rule itself, where the reduction to one layer only relaxes it."""
