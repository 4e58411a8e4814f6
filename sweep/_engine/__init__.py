"""Stepping, verdicts and the lane pool.

Every array here has its points (or lanes) on the last axis, so that the compiler vectorises
across them: states are `(state, lane)`, and matrices `(row, column, lane)`.
"""
