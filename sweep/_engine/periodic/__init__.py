"""Cycles: find a fixed point of the return map by shooting, with its multipliers."""
