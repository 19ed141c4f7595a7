"""Lower bounds on the loss."""
