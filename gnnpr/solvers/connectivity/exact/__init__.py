"""Proofs: searches that cover every order that can be best."""
