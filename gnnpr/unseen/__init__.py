"""Unseen damage: which repair to make next, and when service will be back."""
