"""The nested lattices of a grid: every so many points along each axis, and its last point.

They belong to the whole grid. A tile works on a window of each, which is wide enough to hold all
that the tile's points depend on. So no result depends on where the tiles are cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep._spec.grid import Axis

FEWEST_ON_A_PLANE, FEWEST_IN_A_SOLID = 64, 32
"""Points of the first lattice along an axis. With fewer, larger islands are missed."""
LONGEST_STRIDE = 64
MARGIN = 2
"""A point is judged with this many neighbours on each side."""

Indices = Sequence[np.ndarray]
"""Points of the grid, as their places along each axis."""
Window = np.ndarray
"""A run of a lattice's points along one axis, as their places on the grid."""


class Stencil(NamedTuple):
    """How a window follows from a coarser one. The arrays of places count within the coarser."""

    coarser: Window
    positions: np.ndarray
    coarser_positions: np.ndarray
    below: np.ndarray
    above: np.ndarray
    """For each point, the ends of its cell. Both are itself if the coarser lattice has it."""
    has_neighbours: bool
    halves: bool


@dataclass(frozen=True)
class Line:
    """One axis of the grid."""

    positions: np.ndarray
    """What figures are taken to be smooth functions of."""
    first_stride: int
    has_neighbours: bool
    """Whether a point says anything about the next. If not, each layer is refined by itself."""

    def stencil(self, window: Window, stride: int) -> Stencil:
        """From the lattice of `stride`, which is the window's own or twice that."""
        end, margin = len(self.positions) - 1, MARGIN * self.has_neighbours
        last, above = -(-end // stride), -(-window // stride)
        below = np.where(window == end, last, window // stride)
        first = np.clip(below[0] - margin, 0, last - 2 * margin)
        final = np.clip(above[-1] + margin, 2 * margin, last)
        coarser = np.minimum(np.arange(first, final + 1) * stride, end)
        at = self.positions[window], self.positions[coarser]
        return Stencil(coarser, *at, below - first, above - first, self.has_neighbours, stride > 1)


class Halving(NamedTuple):
    windows: list[Window]
    stencils: list[Stencil]


class Lattice:
    def __init__(self, axes: Sequence[Axis]) -> None:
        long_axes = sum(_first_stride(len(axis.values), FEWEST_IN_A_SOLID) > 1 for axis in axes)
        fewest = FEWEST_IN_A_SOLID if long_axes > 2 else FEWEST_ON_A_PLANE
        self.lines = [_line(axis.values, fewest) for axis in axes]
        self.first_strides = [line.first_stride for line in self.lines]
        self.is_the_grid = all(stride == 1 for stride in self.first_strides)

    def way_to(self, region: Sequence[slice]) -> tuple[list[Window], list[Halving]]:
        """The part of the first lattice, and the halvings, that lead to a block of the grid."""
        windows = [np.arange(part.start, part.stop) for part in region]
        halvings: list[Halving] = []
        for level in reversed(range(max(self.first_strides).bit_length() - 1)):
            stencils = [
                line.stencil(window, max(1, line.first_stride >> level))
                for line, window in zip(self.lines, windows, strict=True)
            ]
            halvings.insert(0, Halving(windows, stencils))
            windows = [stencil.coarser for stencil in stencils]
        return windows, halvings


def _first_stride(length: int, fewest: int) -> int:
    stride = LONGEST_STRIDE
    while stride > 1 and len(range(0, length - 1, stride)) + 1 < fewest:
        stride //= 2
    return stride


def _line(values: np.ndarray, fewest: int) -> Line:
    gaps = np.diff(values)
    if len(values) < FEWEST_IN_A_SOLID or not ((gaps > 0).all() or (gaps < 0).all()):
        return Line(values, 1, has_neighbours=False)
    return Line(_evenest(values), _first_stride(len(values), fewest), has_neighbours=True)


def _evenest(values: np.ndarray) -> np.ndarray:
    """The values or their logarithms, whichever are spaced more evenly."""
    if np.sign(values[0]) * np.sign(values[-1]) <= 0:
        return values
    logarithms = np.log(np.abs(values))
    plain, logarithmic = (np.abs(np.diff(each)) for each in (values, logarithms))
    is_evener = logarithmic.max() * plain.sum() < plain.max() * logarithmic.sum()
    return logarithms if is_evener and logarithmic.all() else values
