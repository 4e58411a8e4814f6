"""Find the points of a lattice that nothing may be inferred from.

Each is judged with two neighbours on every side, or at the grid's edge with the nearest four.
"""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.sparse import csr_array

from sweep._schedule.refinement.interpolation import along, by_axis, matrix, runs_from
from sweep._schedule.refinement.lattice import MARGIN, Stencil

ROUGHNESS = 4e-3
"""The largest fourth difference, relative to the figure. A cubic is then off by about 1e-4 if the
figure is smooth, and by at most 1.5e-3 at a kink or a jump. Less computes more points."""
FLOQUET_ROUGHNESS = 5e-2
"""A cycle's exponents scatter by some 3e-3 between neighbours, which no halving would mend."""
_AT_AN_EDGE = 4
"""Roughness counts so many times there, since a kink has points on only one side to show it."""


def near_a_change(kinds: np.ndarray, stencils: Sequence[Stencil]) -> np.ndarray:
    near = np.zeros(kinds.shape, bool)
    for axis, stencil in by_axis(stencils):
        if stencil.has_neighbours:
            runs, changes = _around(stencil, MARGIN), np.diff(kinds, axis=axis) != 0
            found = [near.take(nodes, axis) for nodes in runs]
            near = np.logical_or.reduce(found + [changes.take(gaps, axis) for gaps in runs[:-1]])
    return near


class Roughness:
    """Whether a point is badly predicted by its neighbours, along any axis that is halved."""

    def __init__(self, stencils: Sequence[Stencil]) -> None:
        self._differences = [
            (axis, _difference(stencil, 1), _difference(stencil, MARGIN))
            for axis, stencil in by_axis(stencils)
            if stencil.halves
        ]

    def plain(self, figure: np.ndarray, most: np.ndarray | float) -> np.ndarray:
        rough, size = np.zeros(figure.shape, bool), np.abs(figure)
        most = most * size
        for axis, second, fourth in self._differences:
            rough |= np.abs(along(axis, fourth, figure)) > most
            # A smooth exponent may poke through zero between two points, and that is a thin band.
            rough |= np.abs(along(axis, second, figure)) > size
        return rough | np.isinf(figure)

    def logarithmic(self, figure: np.ndarray, most: np.ndarray | float) -> np.ndarray:
        rough, logarithms = np.isinf(figure), np.log(np.abs(figure))
        for axis, _, fourth in self._differences:
            rough |= np.abs(along(axis, fourth, logarithms)) > most
        return rough


def _around(stencil: Stencil, reach: int) -> np.ndarray:
    count = len(stencil.coarser)
    return runs_from(np.arange(count) - reach, 2 * reach + 1, count)


def _difference(stencil: Stencil, reach: int) -> csr_array:
    """The weights 1, -2, 1 or 1, -4, 6, -4, 1. Uneven nodes get theirs for the widest gap."""
    nodes = _around(stencil, reach)
    at = stencil.coarser_positions[nodes]
    gap = np.abs(np.diff(at, axis=0)).max(axis=0)
    weights = np.full(nodes.shape, math.factorial(2 * reach), float)
    for i, j in permutations(range(len(nodes)), 2):
        weights[i] *= gap / (at[i] - at[j])
    weights[:, nodes[reach] != np.arange(nodes.shape[1])] *= _AT_AN_EDGE
    return matrix(weights, nodes, nodes.shape[1])
