"""Solvers for a roster: a route for each crew, under any rule of service."""
