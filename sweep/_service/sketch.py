"""A first coarse picture of a refined job, whose tiles are large and so come late.

It is a small cube of its own, beside the job's, and lasts until the job is done. Only the page
reads it: its points never count as progress.
"""

import math
import shutil
from dataclasses import replace

import numpy as np
import xarray as xr

from sweep._codes import Regime
from sweep._cube.reading import open_lazily
from sweep._errors import InputError
from sweep._spec.grid import Axis
from sweep._spec.plan import Plan

_FEWEST_POINTS, _MOST_POINTS = 256, 48**2
_SHARE = 1 / 32
"""Of the job's points."""


def beside(store: str) -> str:
    return store + ".sketch"


def plan_of(plan: Plan) -> Plan | None:
    """Of the slice that the page opens on: the two longest axes, at the middle of the others."""
    points = min(_MOST_POINTS, _SHARE * plan.size)
    if not plan.refine or points < _FEWEST_POINTS:
        return None
    axes = [Axis(axis.name, axis.values[[len(axis.values) // 2]]) for axis in plan.axes]
    shown = sorted(range(len(axes)), key=lambda i: -plan.shape[i])[:2]
    for left, i in zip(range(len(shown), 0, -1), reversed(shown), strict=True):
        values = np.sort(plan.axes[i].values)
        count = min(len(values), math.floor(points ** (1 / left)))
        middles = (np.arange(count) + 0.5) * len(values) / count
        axes[i], points = Axis(axes[i].name, values[middles.astype(int)]), points / count
    return replace(plan, axes=tuple(axes), refine=False)


def erase(store: str) -> None:
    shutil.rmtree(beside(store), ignore_errors=True)


def under(part: xr.Dataset, store: str) -> tuple[xr.Dataset, np.ndarray]:
    """A loaded slice with its pending points filled from the sketch, and which those are."""
    pending, nothing = part.regime == Regime.PENDING, np.zeros(part.regime.shape, bool)
    if not pending.any():
        return part, nothing
    try:
        sketch = open_lazily(beside(store)).load()
        fixed = [dim for dim in sketch.regime.dims if dim not in pending.dims]
        sketch = sketch.sel({dim: part[dim].item() for dim in fixed}, drop=True)
    except (InputError, OSError, KeyError):  # there is none, or not of this slice
        return part, nothing
    nearest = {dim: part[dim].values for dim in pending.dims}
    filled = {
        name: values.where(~pending, sketch[name].reindex(nearest, method="nearest").variable)
        for name, values in part.data_vars.items()
        if name in sketch.data_vars
    }
    return part.assign(filled), (pending & (filled["regime"] != Regime.PENDING)).values
