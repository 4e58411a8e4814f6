"""The history: a ring of past steps, each with its quartic, in rows that are changed in place."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._backend.simd import rows
from sweep._engine.delays.system import DelaySystem

T = TypeVar("T")
DEGREE = 4
_SPARE_ROWS = 2
_SMALL_RINGS = (128, 1024, 8192)


class Piece(NamedTuple):
    """The trajectory within one step, as a polynomial in the fraction of the step."""

    start: Array
    end: Array
    pace: Array
    """The reciprocal of the step's length."""
    terms: tuple[Array, ...]
    """From the constant up. Each is (copy, state)."""

    @classmethod
    def line(cls, t: Array, h: Array, w: Array, slope: Array) -> "Piece":
        return cls(t, t + h, 1 / h, (w, h * slope, *[jnp.zeros_like(w)] * (DEGREE - 1)))

    def at(self, t: Array) -> Array:
        return self.at_fraction((t - self.start) * self.pace)

    def at_fraction(self, fraction: Array | float) -> Array:
        value = self.terms[-1]
        for term in self.terms[-2::-1]:
            value = value * fraction + term
        return value

    def derivative(self) -> "Piece":
        terms = [k * self.pace * term for k, term in enumerate(self.terms) if k]
        return self._replace(terms=(*terms, jnp.zeros_like(terms[0])))

    def map(self, change: Callable[[Array], Array]) -> "Piece":
        return self._replace(terms=tuple(map(change, self.terms)))


class Ring(NamedTuple):
    """Steps are numbered from the start, and a step's row is its number modulo the capacity."""

    token: Array
    capacity: Array
    """A power of two."""
    head: Array
    """The number of the step that is being tried."""
    cursors: tuple[Array, ...]
    """For each delay, the step that it was last read from."""

    @classmethod
    def empty(cls, capacity: Array, delays: int) -> "Ring":
        zero = jnp.zeros((), np.int64)
        return cls(zero, capacity.astype(np.int64), zero, (zero,) * delays)

    @property
    def oldest(self) -> Array:
        return jnp.stack(self.cursors).min()

    @property
    def is_full(self) -> Array:
        return self.head - self.oldest >= self.capacity - _SPARE_ROWS

    def read(self, step: Array, like: Piece) -> Piece:
        return rows.read(self.token, step & (self.capacity - 1), like)

    def write(self, step: Array, piece: Piece) -> "Ring":
        return self._replace(token=rows.write(self.token, step & (self.capacity - 1), piece))

    def find(self, step: Array, t: Array, like: Piece) -> Array:
        """The first step from this one on that reaches `t`, or else the head."""
        return jax.lax.while_loop(
            lambda step: (step < self.head) & (self.read(step, like).end < t),
            lambda step: step + 1,
            step,
        )

    def walk(self, visit: Callable[[Array, Piece, T], T], first: T, like: Piece) -> T:
        """Pass a value through `visit(step, piece, value)`, for each step that is still needed."""
        return jax.lax.while_loop(
            lambda carry: carry[0] < self.head,
            lambda carry: (carry[0] + 1, visit(carry[0], self.read(carry[0], like), carry[1])),
            (self.oldest, first),
        )[1]


def capacities(copies: int, system: DelaySystem) -> list[int]:
    """In the order in which they are tried. The first fits the processor's cache."""
    states = len(set(system.delays.states))
    most = rows.most_rows(len(Piece._fields) - 1 + (DEGREE + 1) * copies * states)
    return [size for size in _SMALL_RINGS if size < most] + [most]
