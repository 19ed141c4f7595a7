"""Models of power grids: MATPOWER, pandapower and PyPSA."""
