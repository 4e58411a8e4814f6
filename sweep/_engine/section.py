"""Poincaré sections: where a trajectory comes back, and how close."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine.fences import fence
from sweep._engine.linalg import TINY, dot
from sweep._engine.stepping import Arc


class Section(NamedTuple):
    """The plane through `anchor` with unit `normal`, in a metric that weighs each state."""

    anchor: Array
    weight: Array
    normal: Array

    def offset(self, w: Array) -> Array:
        return (w - self.anchor) * self.weight

    def squared_distance(self, w: Array) -> Array:
        offset = self.offset(w)
        return dot(offset, offset)

    def height(self, w: Array) -> Array:
        return dot(self.offset(w), self.normal)

    def crossing(self, arc: Arc) -> "Crossing":
        """Where one step rises through the plane, if it does."""
        before, after = self.height(arc.w0), self.height(arc.w1)
        guess = fence(before / (before - after))
        offset, tangent = self.offset(arc.at(guess)), arc.tangent(guess) * self.weight
        overshoot = fence(dot(offset, self.normal) / dot(tangent, self.normal))
        miss = offset - overshoot * tangent
        return Crossing((before < 0) & (after >= 0), guess - overshoot, dot(miss, miss))


class Crossing(NamedTuple):
    happens: Array
    fraction: Array
    squared_miss: Array


def unit(vector: Array) -> Array:
    return vector / (jnp.sqrt(dot(vector, vector)) + TINY)
