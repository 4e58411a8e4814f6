"""Poincaré sections: where a trajectory comes back, and how close."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine.fences import fence
from sweep._engine.linalg import TINY, dot, sum_of
from sweep._engine.stepping import Arc


class Section(NamedTuple):
    """The plane through `anchor` with unit `normal`, in a metric that weighs each state."""

    anchor: Array
    weight: Array
    normal: Array

    def squared_distance(self, w: Array | Sequence[Array]) -> Array:
        # Row by row here and below, which XLA fuses into one kernel where whole arrays make three.
        return sum_of(((w[i] - a) * self.weight[i]) ** 2 for i, a in enumerate(self.anchor))

    def height(self, w: Array) -> Array:
        return sum_of(
            (w[i] - a) * self.normal[i] * self.weight[i] for i, a in enumerate(self.anchor)
        )

    def rise(self, change: Array) -> Array:
        return sum_of(change[i] * n * self.weight[i] for i, n in enumerate(self.normal))

    def crossing(self, arc: Arc) -> "Crossing":
        """Where one step rises through the plane, if it does."""
        path = Arc(self.height(arc.w0), self.height(arc.w1), self.rise(arc.k0), self.rise(arc.k1))
        guess = path.w0 / (path.w0 - path.w1)
        fraction = jnp.abs(guess - path.at(guess) / path.tangent(guess))
        fraction = fence(jnp.where((path.w0 < 0) & (path.w1 >= 0), fraction, -1.0))
        point = [Arc(*(part[i] for part in arc)).at(fraction) for i in range(len(self.anchor))]
        return Crossing(fraction >= 0, fraction, self.squared_distance(point))


class Crossing(NamedTuple):
    happens: Array
    fraction: Array
    squared_miss: Array


def unit(vector: Array) -> Array:
    return vector / (jnp.sqrt(dot(vector, vector)) + TINY)
