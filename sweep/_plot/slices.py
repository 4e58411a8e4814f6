"""Cut a cube down to what a picture can show, and say where it was cut."""

import math

import numpy as np
import xarray as xr

from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError
from sweep._plot import words
from sweep._plot.look import Look

_LONG, _LONGEST = 2000, 20_000
"""Longer axes are thinned, since no page shows more. A thin map's may be longer."""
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
            others = [cube.sizes[other] for other in shown if other != dim] or [_LONG]
            most = min(max(_LONG, _LONG**2 // others[0]), _LONGEST)
            index[dim] = slice(None, None, math.ceil(size / most))
        elif dim in facet:
            index[dim] = np.linspace(0, size - 1, min(size, _MOST_FACETS)).round().astype(int)
        else:
            index[dim] = size // 2
    cube = cube.isel(index).transpose(*facet, *shown, ...)
    unsorted = [dim for dim in facet + shown if not cube.indexes[dim].is_monotonic_increasing]
    return cube.sortby(unsorted) if unsorted else cube


def thinned(cube: xr.Dataset, most: int) -> xr.Dataset:
    """A map, reduced further until it has at most `most` cells in all its facets."""
    if varying(cube) < 2 or cube.regime.size <= most:
        return cube
    cube = reduced(cube, facets=True)
    sizes = {dim: cube.sizes[dim] for dim in cube.regime.dims[-2:]}
    room, index = most / math.prod(cube.regime.shape[:-2]), {}
    for left, dim in zip((2, 1), sorted(sizes, key=sizes.__getitem__), strict=True):
        index[dim] = slice(None, None, math.ceil(sizes[dim] / room ** (1 / left)))
        room /= len(range(sizes[dim])[index[dim]])
    return cube.isel(index)


def title(cube: xr.Dataset, look: Look) -> str:
    """The model, and the axes that are held at one value."""
    fixed = [
        f"{look.label(axis)} = {float(cube[dim]):.6g}"
        for axis, dim in axis_dimensions(cube.attrs).items()
        if dim in cube.coords and not cube[dim].ndim
    ]
    return ", ".join([words.plain(cube.attrs["model"]), *fixed])


def varying(cube: xr.Dataset) -> int:
    """The number of axes that have several values."""
    return sum(size > 1 for size in cube.regime.shape)
