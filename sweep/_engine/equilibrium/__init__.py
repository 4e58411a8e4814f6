"""Sinks: solve for an equilibrium, test its stability, and test that a trajectory is caught."""
