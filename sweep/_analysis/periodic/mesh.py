"""Periodic functions on [0, 1], as polynomials on the pieces of a mesh.

A function is held as its values at `times`, a row each. The number of pieces is a power of two.
"""

from functools import cached_property

import numpy as np

DEGREE = 4
FEWEST_PIECES, MOST_PIECES = 32, 1024
_KNOTS = np.linspace(0, 1, DEGREE + 1)
_TO_POWERS = np.linalg.inv(np.vander(_KNOTS, increasing=True))
_GAUSS, GAUSS_WEIGHTS = (np.polynomial.legendre.leggauss(DEGREE) + np.array([[1], [0]])) / 2
_EVEN_SHARE = 0.2
"""The share of the pieces that is spread evenly, however smooth the function is there."""
_ROUGH, _SMOOTH, _UNEVEN = 2e-3, 1e-5, 1.5
"""The roughness at which the pieces are doubled or halved, and the imbalance that moves them."""


def _basis(at: np.ndarray) -> np.ndarray:
    return np.vander(at, DEGREE + 1, increasing=True) @ _TO_POWERS


VALUES = _basis(_GAUSS)
SLOPES = (np.vander(_GAUSS, DEGREE, increasing=True) * np.arange(1, DEGREE + 1)) @ _TO_POWERS[1:]
FINE = _basis(np.linspace(0, 1, 16, endpoint=False))


class Mesh:
    def __init__(self, edges: np.ndarray) -> None:
        self.edges, self.widths, self.pieces = edges, np.diff(edges), len(edges) - 1
        self.times = (edges[:-1, None] + self.widths[:, None] * _KNOTS[:-1]).ravel()
        self.own = (DEGREE * np.arange(self.pieces)[:, None] + np.arange(DEGREE + 1)) % len(
            self.times
        )
        """The rows that each piece passes through."""
        self.shares = np.repeat(self.widths / DEGREE, DEGREE)
        self.quadrature = (self.widths[:, None] * GAUSS_WEIGHTS).ravel()
        """The weights of the Gauss points in a mean over time."""

    @classmethod
    def like(cls, edges: np.ndarray, pieces: int) -> "Mesh":
        """With its pieces as dense as these edges are."""
        return cls(np.interp(np.linspace(0, 1, pieces + 1), np.linspace(0, 1, len(edges)), edges))

    def sample(self, values: np.ndarray, basis: np.ndarray = VALUES) -> np.ndarray:
        """At the Gauss points, or at those of another basis."""
        return (basis @ values.take(self.own, axis=0)).reshape(-1, values.shape[1])

    def at(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._evaluate(values, *self._places(times))

    def half_a_turn_on(self, values: np.ndarray) -> np.ndarray:
        return self._evaluate(values, *self._opposite)

    @cached_property
    def _opposite(self) -> tuple[np.ndarray, np.ndarray]:
        return self._places(self.times + 0.5)

    def _places(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece = np.searchsorted(self.edges[:-1], times % 1, "right") - 1
        return self.own[piece], _basis((times % 1 - self.edges[piece]) / self.widths[piece])

    @staticmethod
    def _evaluate(values: np.ndarray, rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return np.einsum("tk,tkn->tn", basis, values[rows])

    def roughness(self, values: np.ndarray) -> np.ndarray:
        """The size of the first power that each piece lacks, which its error is a small part of."""
        top = _TO_POWERS[-1] @ values[self.own] / self.widths[:, None] ** DEGREE
        jumps = np.abs(np.roll(top, -1, axis=0) - top).max(axis=1)
        jumps /= self.widths + np.roll(self.widths, -1)
        return (jumps + np.roll(jumps, 1)) * self.widths ** (DEGREE + 1) / (DEGREE + 1)

    def fitted_to(self, values: np.ndarray) -> "Mesh":
        """A mesh that shares the error evenly and keeps it small, which may be this one."""
        rough = self.roughness(values) ** (1 / (DEGREE + 1))
        need, pieces = rough / rough.sum() + _EVEN_SHARE * self.widths, self.pieces
        if not np.isfinite(need).all():
            return self
        evened = ((1 + _EVEN_SHARE) * rough.mean()) ** (DEGREE + 1)
        if evened > _ROUGH and pieces < MOST_PIECES:
            pieces *= 2
        elif evened < _SMOOTH and pieces > FEWEST_PIECES:
            pieces //= 2
        elif need.max() < _UNEVEN * need.mean():
            return self
        total = np.r_[0, np.cumsum(need)]
        return Mesh(np.interp(np.linspace(0, total[-1], pieces + 1), total, self.edges))
