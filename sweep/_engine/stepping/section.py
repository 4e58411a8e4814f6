"""Poincaré sections: where a trajectory comes back, and how close."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.stepping.dense import Arc
from sweep._engine.system.system import System


class Crossing(NamedTuple):
    fraction: Array
    """Of the step."""
    squared_miss: Array
    """The distance from the anchor. Infinite if there is no crossing."""


class Section(NamedTuple):
    """The plane through `anchor` with unit `normal`, in a metric that weighs each state."""

    anchor: Array
    weight: Array
    normal: Array

    def squared_distance(self, w: Array) -> Array:
        offset = (w - self.anchor) * self.weight
        return offset @ offset

    def squared_miss(self, system: System, w: Array, peak: Array) -> Array:
        """The same, where stages may be empty."""
        anchor, w = (system.comparable(state, peak) for state in (self.anchor, w))
        weight = jnp.where(system.is_stage & system.is_log, 1.0, self.weight)
        return self._replace(anchor=anchor, weight=weight).squared_distance(w)

    def height(self, w: Array) -> Array:
        return self.rise(w - self.anchor)

    def rise(self, change: Array) -> Array:
        return change @ (self.normal * self.weight)

    @jax.jit
    def crossing(self, arc: Arc, taken: Array) -> Crossing:
        """Where a step rises through the plane, if it is taken and does."""
        before, after = self.height(arc.w0), self.height(arc.w1)

        def located() -> Crossing:
            path = Arc(before, after, self.rise(arc.k0), self.rise(arc.k1))
            guess = before / (before - after)
            fraction = jnp.abs(guess - path.at(guess) / path.tangent(guess))
            return Crossing(fraction, self.squared_distance(arc.at(fraction)))

        none = Crossing(np.float64(1), np.float64(np.inf))  # type: ignore[arg-type]
        return jax.lax.cond(taken & (before < 0) & (after >= 0), located, lambda: none)
