"""Cut a cube down to what a picture can show, and say where it was cut."""

import math

import numpy as np
import xarray as xr

from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError
from sweep._plot import style

_MOST_CELLS = 2000
"""Along one axis. Longer axes are thinned, since no page shows more."""
_MOST_FACETS = 6


def require_states(cube: xr.Dataset) -> None:
    if "state" not in cube.dims:
        raise InputError("A picture needs every state. Choose one with plot(name), not with sel.")


def reduced(cube: xr.Dataset, facets: bool) -> xr.Dataset:
    """At most the two longest axes and a few values of a third, sorted, and still lazy."""
    dims = [str(dim) for dim in cube.regime.dims]
    longest = sorted((dim for dim in dims if cube.sizes[dim] > 1), key=lambda dim: -cube.sizes[dim])
    shown, facet = [dim for dim in dims if dim in longest[:2]], longest[2 : 2 + facets]
    index: dict[str, slice | int | np.ndarray] = {}
    for dim in dims:
        size = cube.sizes[dim]
        if dim in shown:
            index[dim] = slice(None, None, math.ceil(size / _MOST_CELLS))
        elif dim in facet:
            index[dim] = np.linspace(0, size - 1, min(size, _MOST_FACETS)).round().astype(int)
        else:
            index[dim] = size // 2
    cube = cube.isel(index).transpose(*facet, *shown, ...)
    unsorted = [dim for dim in facet + shown if not cube.indexes[dim].is_monotonic_increasing]
    return cube.sortby(unsorted) if unsorted else cube


def title(cube: xr.Dataset) -> str:
    """The model, and the axes that are held at one value."""
    fixed = [
        f"{axis} = {float(cube[dim]):.6g}"
        for axis, dim in axis_dimensions(cube.attrs).items()
        if dim in cube.coords and not cube[dim].ndim
    ]
    return style.plain(", ".join([cube.attrs["model"], *fixed]))
