"""Map a grid from a fraction of its points. `halving` has the method."""
