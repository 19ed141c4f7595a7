"""Deep Q-learning: the Lightning module, replay, exploration and the teacher."""
