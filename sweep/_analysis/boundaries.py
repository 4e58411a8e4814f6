"""The cells at which a map changes, and which of them lie beside a curve."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_PERIOD_JUMP, _STATE_JUMP, _SUDDEN = np.log(1.5), 0.1, 3.0
"""A jump is this large, and this many times the change to the next cell on either side."""
_REACH, _TRIED_SHARE = 2, 0.08
_CROSSING = 6
"""A curve that is beside a boundary for fewer cells than this only crosses it."""
_AROUND = np.ones((3, 3), bool)


class Probe(NamedTuple):
    """A short line across a boundary."""

    axis: int
    low: float
    high: float
    other: float


class Boundaries:
    """`labels` is negative where the fate is unknown. `regular` marks the sinks and the cycles."""

    def __init__(
        self,
        axes: list[np.ndarray],
        labels: np.ndarray,
        regular: np.ndarray,
        period: np.ndarray,
        means: np.ndarray,
    ) -> None:
        self.axes, self._regular, self._tried = axes, regular, np.zeros(labels.shape, bool)
        # A cell that lies on a bifurcation is often undecided, and must not hide that boundary.
        gaps, nearest = ndimage.distance_transform_edt(labels < 0, return_indices=True)
        labels = np.where(gaps <= 1, labels[tuple(nearest)], -1)
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(np.abs(means)).max(axis=(1, 2), keepdims=True)
            levels = [np.log(period) / _PERIOD_JUMP, *(means / sizes / _STATE_JUMP)]
            levels = [np.where(regular, each, np.nan) for each in levels]
            self._changes = np.array(
                [_changes(labels, levels), _changes(labels.T, [each.T for each in levels]).T]
            )
        self.cells = self._changes.any(axis=0)

    def _places(self, values: np.ndarray) -> np.ndarray:
        """Rows of the two parameters, in cells."""
        pairs = zip(values.T, self.axes, strict=True)
        return np.array([np.interp(each, axis, np.arange(len(axis))) for each, axis in pairs])

    def beside(self, values: np.ndarray) -> np.ndarray:
        """Whether the map changes within a cell of each point of a curve, which runs along it."""
        places = self._places(values)
        near = ndimage.binary_dilation(self.cells, _AROUND)[tuple(np.rint(places).astype(int))]
        for (run,) in ndimage.find_objects(ndimage.label(near)[0]):
            inside = run.start > 0 and run.stop < len(near)
            if inside and np.ptp(places[:, run], axis=1).max() < _CROSSING:
                near[run] = False
        return near

    def unexplained(self, lines: Iterable[np.ndarray]) -> np.ndarray:
        """The boundary cells that are more than a cell from every line."""
        crossed = np.zeros(self.cells.shape, bool)
        for line in lines:
            places = self._places(line)
            along = np.r_[0, np.cumsum(np.hypot(*np.diff(places)))]
            dense = np.linspace(0, along[-1], int(4 * along[-1]) + 2)
            crossed[
                tuple(np.rint(np.interp(dense, along, each)).astype(int) for each in places)
            ] = 1
        return self.cells & ~ndimage.binary_dilation(crossed, _AROUND)

    def next_probe(self, unexplained: np.ndarray) -> Probe | None:
        """Across the longest untried stretch, and one between sinks or cycles if there is any."""
        left = unexplained & ~self._tried
        simple = left & ndimage.binary_erosion(self._regular, _AROUND, border_value=1)
        groups, count = ndimage.label(simple if simple.any() else left, _AROUND)
        if not count:
            return None
        group = groups == 1 + np.argmax(np.bincount(groups.ravel())[1:])
        members = np.argwhere(group)
        cell = members[len(members) // 2]
        radius = np.maximum(_REACH, _TRIED_SHARE * np.array(group.shape)).astype(int)
        window = tuple(map(slice, np.maximum(cell - radius, 0), cell + radius + 1))
        self._tried[window] |= group[window]
        axis = int(np.argmax(self._changes[:, cell[0], cell[1]]))
        ends = np.clip(cell[axis] + np.array([-_REACH, _REACH]), 0, len(self.axes[axis]) - 1)
        low, high = self.axes[axis][ends]
        return Probe(axis, low, high, self.axes[1 - axis][cell[1 - axis]])


def _changes(labels: np.ndarray, levels: list[np.ndarray]) -> np.ndarray:
    """The cells that differ from the one before or after them, along the first axis."""
    differ = labels[1:] != labels[:-1]
    for level in levels:
        steps = np.abs(np.diff(level, axis=0))
        beside = np.pad(np.nan_to_num(steps), ((1, 1), (0, 0)), constant_values=np.inf)
        differ |= (steps > 1) & (steps > _SUDDEN * np.maximum(beside[:-2], beside[2:]))
    differ &= (labels[1:] >= 0) & (labels[:-1] >= 0)
    return np.pad(differ, ((0, 1), (0, 0))) | np.pad(differ, ((1, 0), (0, 0)))
