"""Dense output: the trajectory inside one step, as the cubic through its ends and their slopes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Arc(NamedTuple):
    """`k0` and `k1` are the slopes at the ends, times the step's length."""

    w0: Array
    w1: Array
    k0: Array
    k1: Array

    @classmethod
    def still(cls, w: Array) -> "Arc":
        return cls(w, w, jnp.zeros_like(w), jnp.zeros_like(w))

    def base(self) -> "Arc":
        """The trajectory itself, without its copies."""
        return Arc(*(part[0] for part in self))

    def _coefficients(self) -> tuple[Array, Array]:
        chord = self.w1 - self.w0
        return 3 * chord - 2 * self.k0 - self.k1, self.k0 + self.k1 - 2 * chord

    def at(self, fraction: ArrayLike) -> Array:
        square, cube = self._coefficients()
        return self.w0 + fraction * (self.k0 + fraction * (square + fraction * cube))

    def until(self, fraction: Array) -> "Arc":
        return Arc(
            self.w0, self.at(fraction), fraction * self.k0, fraction * self.tangent(fraction)
        )

    def middle(self) -> Array:
        return 0.5 * (self.w0 + self.w1) + 0.125 * (self.k0 - self.k1)

    def tangent(self, fraction: Array) -> Array:
        square, cube = self._coefficients()
        return self.k0 + fraction * (2 * square + 3 * fraction * cube)

    def turning_fraction(self) -> Array:
        """Where each state turns inside the step, or 1 if it does not."""
        square, cube = self._coefficients()
        root = jnp.sqrt(jnp.abs(square**2 - 3 * cube * self.k0))
        fraction = self.k0 / (jnp.where(self.k0 > 0, root, -root) - square)
        return jnp.where(self.k0 * self.k1 < 0, fraction, 1.0)
