"""Planning methods that need no learning."""
