"""The hybrid GNN, whose features come from a planner: greedy forests, and what each candidate costs in them."""
