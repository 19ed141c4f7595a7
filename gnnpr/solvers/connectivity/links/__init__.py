"""Search, bounds and proofs for networks with cut links, where a link and the node behind it are one move."""
