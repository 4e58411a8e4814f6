"""Delay equations, whose state is a stretch of history.

A history is too large to hand from kernel to kernel. So one kernel, `watch`, follows a point from
its start to a sign of its fate, and whatever needs that history again integrates it again.
`verdict` is the route of a point.
"""
