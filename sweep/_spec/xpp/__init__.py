"""XPPAUT .ode files: lines, then declarations, then formulas, then a model."""
