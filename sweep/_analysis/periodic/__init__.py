"""Cycles: following them, their bifurcations, and the curves of those across a plane."""
