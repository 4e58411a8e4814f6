"""Read what holds at each point from the equations, and group the points that share it."""
