"""What a refined job needs beside an ordinary one: larger tiles, and words for its summary."""

import math
from collections.abc import Collection

import numpy as np

from sweep._schedule.refinement.lattice import FEWEST_ON_A_PLANE, Lattice
from sweep._schedule.refinement.likeness import Likeness
from sweep._spec.grid import START_PREFIX, Axis
from sweep._spec.model import details_of
from sweep._spec.plan import Plan

_TILES_PER_WORKER = 2
_MOST_TILE_BYTES = 84e6
"""A million points of two states. A worker needs about twice its tile."""


def tile_size(plan: Plan, usual: int, workers: int, bytes_per_point: int) -> int:
    """Each halving is a call of the engine, which waits for its slowest point. So tiles are few."""
    wide = usual * math.prod(Lattice(plan.axes).first_strides)
    even = plan.size / (_TILES_PER_WORKER * workers)
    return max(usual, math.ceil(min(wide, even, _MOST_TILE_BYTES / bytes_per_point)))


def likeness_of(plan: Plan, populations: Collection[str]) -> Likeness:
    """A state's scale is its start, or if that is 0 the least of the other starts."""
    swept = {axis.name: axis.values for axis in plan.axes}
    starts = np.array(
        [
            np.abs(swept.get(START_PREFIX + name, start)).max()
            for name, start in plan.initial.items()
        ]
    )
    scales = np.where(starts > 0, starts, starts.min(initial=1, where=starts > 0))
    scales[[name in populations for name in plan.initial]] = 0
    return Likeness(details_of(plan.model).discrete, plan.solver.rtol, scales)


def note(plan: Plan) -> str:
    lattice = Lattice(plan.axes)
    if lattice.is_the_grid:
        return (
            f"Nothing was inferred. Refining needs an axis of {2 * FEWEST_ON_A_PLANE - 2} values "
            "or more, in rising or falling order."
        )
    strides = lattice.first_strides
    widths = [_width(*each) for each in zip(plan.axes, strides, strict=True) if each[1] > 1]
    return (
        f"A cell of the first lattice is {' x '.join(map(str, strides))} points, or up to "
        f"{' and '.join(widths)}. An island smaller than that can be missed."
    )


def _width(axis: Axis, stride: int) -> str:
    ends = np.append(axis.values[::stride], axis.values[-1])
    if axis.range is not None and axis.range.scale == "log":
        return f"a factor of {np.exp(abs(np.log(ends[1] / ends[0]))):.4g} in {axis.name}"
    return f"{np.abs(np.diff(ends)).max():.3g} in {axis.name}"
