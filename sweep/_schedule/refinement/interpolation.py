"""Carry values from a lattice to the next finer one, an axis at a time.

A sparse product adds up each point's few terms in their order, so the point gets the same bits in
any window. A dense one would not.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np
from scipy.sparse import csr_array

from sweep._schedule.refinement.lattice import Stencil


def by_axis(stencils: Sequence[Stencil]) -> Iterator[tuple[int, Stencil]]:
    """The last axis is the slowest to index, so it goes first, while the array is small."""
    return ((-1 - back, stencil) for back, stencil in enumerate(reversed(stencils)))


def copied(values: np.ndarray, stencils: Sequence[Stencil]) -> np.ndarray:
    """Each point gets the value at the lowest corner of its cell."""
    for axis, stencil in by_axis(stencils):
        values = values.take(stencil.below, axis)
    return values


def kept(marks: np.ndarray, stencils: Sequence[Stencil]) -> np.ndarray:
    """The marked points stay marked, and no new one is."""
    for axis, stencil in by_axis(stencils):
        is_old = (stencil.below == stencil.above).reshape(-1, *[1] * (-1 - axis))
        marks = marks.take(stencil.below, axis) & is_old
    return marks


def in_cells_of(corners: np.ndarray, stencils: Sequence[Stencil]) -> np.ndarray:
    """Whether a point's cell has any of these corners."""
    for axis, stencil in by_axis(stencils):
        corners = corners.take(stencil.below, axis) | corners.take(stencil.above, axis)
    return corners


def runs_from(firsts: np.ndarray, length: int, count: int) -> np.ndarray:
    """A column of `length` neighbours for each first one, moved inward at the ends of `count`."""
    return np.clip(firsts, 0, count - length) + np.arange(length)[:, None]


def matrix(weights: np.ndarray, nodes: np.ndarray, count: int) -> csr_array:
    """With a row for each column of weights. Zeros are left out, or a NaN would get past them."""
    starts = np.arange(0, nodes.size + 1, len(nodes))
    result = csr_array((weights.T.ravel(), nodes.T.ravel(), starts), (nodes.shape[1], count))
    result.eliminate_zeros()
    return result


def along(axis: int, operator: csr_array, values: np.ndarray) -> np.ndarray:
    values = values.swapaxes(0, axis)
    result = operator @ values.reshape(len(values), -1)
    return result.reshape(-1, *values.shape[1:]).swapaxes(0, axis)


class Cubics:
    """Lagrange's, through the two nearest points on each side."""

    def __init__(self, stencils: Sequence[Stencil]) -> None:
        self._stencils = stencils
        self._operators = [(axis, _operator(stencil)) for axis, stencil in by_axis(stencils)]

    def plain(self, figure: np.ndarray) -> np.ndarray:
        for axis, operator in self._operators:
            figure = along(axis, operator, figure)
        return figure

    def logarithmic(self, figure: np.ndarray) -> np.ndarray:
        """Through the logarithms of its size. A sign or a zero is that of the cell's corner."""
        logarithms = np.log(np.abs(figure), out=np.zeros(figure.shape), where=figure != 0)
        sizes = np.exp(self.plain(logarithms))
        return sizes if (figure > 0).all() else sizes * copied(np.sign(figure), self._stencils)


def _operator(stencil: Stencil) -> csr_array:
    count = len(stencil.coarser)
    if not stencil.halves:
        return matrix(np.ones((1, len(stencil.below))), stencil.below[None], count)
    nodes = runs_from(stencil.below - 1, 4, count)
    at, weights = stencil.coarser_positions[nodes], np.ones(nodes.shape)
    for i, j in permutations(range(len(nodes)), 2):
        weights[i] *= (stencil.positions - at[j]) / (at[i] - at[j])
    return matrix(weights, nodes, count)
