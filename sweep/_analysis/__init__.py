"""Equilibria, bifurcations and basins, from the vector field alone."""
