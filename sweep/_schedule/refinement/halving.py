"""Refine a block of the grid, from the first lattice down to every point.

The first lattice is computed whole. Then the cells are halved, again and again. A cell's new points
are computed if, at any of its corners,

- a label, a count or a figure's sign changes within two points,
- there is chaos, or anything else that is never inferred, or
- a figure is badly predicted by its neighbours.

Those of any other cell get its labels, and figures from cubics. So the engine is called once
for each halving, and widely.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from sweep._codes import Regime
from sweep._cube.schema import INFERRED
from sweep._schedule.refinement import interpolation, smoothness
from sweep._schedule.refinement.lattice import Indices, Lattice, Stencil, Window
from sweep._schedule.refinement.likeness import Likeness, Results, is_inferable

_EXTREMES = ("state_min", "state_max")
"""At a sink, they are the mean."""
_TROUGHS = ("state_min", "transient_min")
"""Interpolated through their logarithms, since they can span hundreds of decades."""
_EXPONENTS = ("exponent", "spectrum")
_SAME_PERIOD = 1e-12
_DROPPED_BITS = 32
_OUTWARD = (
    (np.greater, ("state_mean", "state_min", "transient_min")),
    (np.less, ("state_mean", "state_max", "transient_max")),
    (np.greater, ("output_mean", "output_min")),
    (np.less, ("output_mean", "output_max")),
)
"""Figures from the mean outward, and how to tell that one lies inside the one before it."""


def refine(
    lattice: Lattice,
    likeness: Likeness,
    region: Sequence[slice],
    compute: Callable[[Indices], Results],
) -> Results:
    """The cube's variables for a block, with its points on the last axis."""
    first, halvings = lattice.way_to(region)
    patch, found = _Patch(likeness, first), []

    def fill(points: np.ndarray) -> None:
        if points.size:
            found.append((indices := patch.indices(points), results := compute(indices)))
            patch.put(points, results)

    fill(np.arange(patch.computed.size))
    for windows, stencils in halvings:
        fill(patch.halve(windows, stencils))
    values = {name: _flat(each, len(region)) for name, each in patch.values.items()}
    _put_in_order(values)
    for name, each in values.items():
        if likeness.is_figure(name, each) and name != "period":
            _shorten(each)
    values |= {"steps": np.zeros(patch.computed.size, np.int64), INFERRED: ~patch.computed.ravel()}
    for indices, results in found:  # as the engine gave them, with their steps and their noise
        inside, points = _within(region, indices)
        for name, each in results.items():
            values[name][..., points] = each[..., inside]
    return values


class _Patch:
    """What is known in a window of a lattice. Its axes come last in every array."""

    def __init__(self, likeness: Likeness, windows: Sequence[Window]) -> None:
        self.likeness, self.windows = likeness, windows
        self.values: Results = {}
        self.computed = np.zeros([len(window) for window in windows], bool)
        self.kinds = np.zeros(self.computed.shape, np.uint64)

    def indices(self, points: np.ndarray) -> Indices:
        places = np.unravel_index(points, self.computed.shape)
        return [window[place] for window, place in zip(self.windows, places, strict=True)]

    @np.errstate(all="ignore")
    def put(self, points: np.ndarray, results: Results) -> None:
        results = self.likeness.without_noise({k: v for k, v in results.items() if k != "steps"})
        for name, each in results.items():
            if name not in self.values:
                self.values[name] = np.empty(each.shape[:-1] + self.computed.shape, each.dtype)
            _flat(self.values[name], len(self.windows))[..., points] = each
        self.kinds.put(points, self.likeness.kinds(results))
        self.computed.put(points, True)

    @np.errstate(all="ignore")
    def halve(self, windows: Sequence[Window], stencils: Sequence[Stencil]) -> np.ndarray:
        """Move to the next lattice, and infer all its points. Gives those to compute instead."""
        doubts = self._doubts(stencils)
        self.values = self._inferred(stencils)
        self.windows, self.kinds = windows, interpolation.copied(self.kinds, stencils)
        self.computed = interpolation.kept(self.computed, stencils)
        return np.flatnonzero(interpolation.in_cells_of(doubts, stencils) & ~self.computed)

    def _doubts(self, stencils: Sequence[Stencil]) -> np.ndarray:
        attractor, roughness = self.values["attractor"], smoothness.Roughness(stencils)
        doubts = smoothness.near_a_change(self.kinds, stencils) | ~is_inferable(attractor)
        moves = attractor != Regime.SINK
        for name, values in self.values.items():
            if not self.likeness.is_figure(name, values) or (name in _EXTREMES and not moves.any()):
                continue
            most: np.ndarray | float = smoothness.ROUGHNESS
            if name in _EXPONENTS and not self.likeness.discrete:
                most = np.where(moves, smoothness.FLOQUET_ROUGHNESS, most)
            is_rough = roughness.logarithmic if name in _TROUGHS else roughness.plain
            for row in _rows(values, len(stencils)):
                if not np.isnan(row).all():
                    rough = is_rough(row, most)
                    doubts |= rough & moves if name in _EXTREMES else rough
        return doubts

    def _inferred(self, stencils: Sequence[Stencil]) -> Results:
        cubics, shape = interpolation.Cubics(stencils), [len(each.below) for each in stencils]
        is_at_rest, finer = (self.values["attractor"] == Regime.SINK).all(), {}
        for name, values in self.values.items():
            if not self.likeness.is_figure(name, values):
                finer[name] = interpolation.copied(values, stencils)
                continue
            finer[name] = np.empty((*values.shape[: -len(shape)], *shape))
            if name in _EXTREMES and is_at_rest:
                continue
            cubic = cubics.logarithmic if name in _TROUGHS else cubics.plain
            rows = _rows(finer[name], len(shape))
            for number, row in enumerate(_rows(values, len(shape))):
                rows[number] = np.nan if np.isnan(row).all() else cubic(row)
        for name in _EXTREMES:
            np.copyto(finer[name], finer["state_mean"], where=finer["attractor"] == Regime.SINK)
        # A forced period is a whole number of forcing periods, to the last bit.
        corner = interpolation.copied(self.values["period"], stencils)
        is_same = np.abs(finer["period"] - corner) < _SAME_PERIOD * corner
        np.copyto(finer["period"], corner, where=is_same)
        return finer


def _rows(values: np.ndarray, axes: int) -> np.ndarray:
    return values.reshape(-1, *values.shape[-axes:])


def _flat(values: np.ndarray, axes: int) -> np.ndarray:
    return values.reshape(*values.shape[:-axes], -1)


def _put_in_order(values: Results) -> None:
    """Separate cubics could leave a minimum above the mean, where the two are all but equal."""
    for is_inside, names in _OUTWARD:
        for inner, outer in pairwise(values[name] for name in names if name in values):
            np.copyto(outer, inner, where=is_inside(outer, inner))


def _shorten(figures: np.ndarray) -> None:
    """Round to six digits. The rest mean nothing, and would more than double a cube's size."""
    bits = figures.view(np.uint64)
    bits += np.uint64(1 << _DROPPED_BITS - 1)
    bits &= ~np.uint64((1 << _DROPPED_BITS) - 1)


def _within(region: Sequence[slice], indices: Indices) -> tuple[np.ndarray, np.ndarray]:
    """Which of the points lie in a block, and their numbers there."""
    places = np.array(indices) - [[part.start] for part in region]
    shape = [part.stop - part.start for part in region]
    inside = np.flatnonzero(((places >= 0) & (places < np.array(shape)[:, None])).all(axis=0))
    return inside, np.ravel_multi_index(places[:, inside], shape)
