"""From starts to verdicts. `classify` shows the route of a point.

Kernels are JAX functions of one point, which `_backend` runs on many. Between kernels the same
records hold NumPy arrays, with the points on the last axis.
"""
