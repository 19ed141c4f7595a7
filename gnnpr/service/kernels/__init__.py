"""Compiled simulators for the rules `flow` and `dc`, which a search calls many thousand times a second."""
