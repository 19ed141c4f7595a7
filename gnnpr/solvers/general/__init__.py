"""Solvers for any rule of service, under one crew or several alike."""
