"""Training and evaluation under unseen damage."""
