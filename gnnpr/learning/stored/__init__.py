"""Frozen code that only stored models and runs need. A change here changes the plans that they give."""
