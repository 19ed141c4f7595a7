"""The plain GNN: it sees the state of a recovery, and no planner's view of it."""
