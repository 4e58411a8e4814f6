"""Pick points of a cube by axis values and by regime."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep._codes import Regime
from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError, unknown
from sweep._spec.values import number

REGIMES = {regime.name.lower(): regime for regime in Regime}


def dimension(cube: xr.Dataset, axis: str) -> str:
    """The dimension of an axis, which may be called by its name in the job or in the cube."""
    known = {
        name: dim for name, dim in axis_dimensions(cube.attrs).items() if dim in cube.regime.dims
    }
    if axis not in known and axis not in cube.regime.dims:
        raise unknown("axis", axis, known)
    return known.get(axis, axis)


def nearest(cube: xr.Dataset, values: Mapping[str, Any]) -> xr.Dataset:
    """The slice through the grid values nearest to `values`. Listed axes need not be sorted."""
    index = {}
    for axis, given in values.items():
        dim, value = dimension(cube, axis), number(given, f"The value of {axis}")
        grid = cube[dim].values
        slack = np.ptp(grid) / max(len(grid) - 1, 1) / 2 + 1e-9 * abs(value)
        if not grid.min() - slack <= value <= grid.max() + slack:
            raise InputError(
                f"{axis} = {value:g} is outside this cube. "
                f"Choose a value from {grid.min():g} to {grid.max():g}."
            )
        index[dim] = int(np.abs(grid - value).argmin())
    return cube.isel(index)


def mask(cube: xr.Dataset, *regimes: str) -> xr.DataArray:
    for name in regimes or ("",):
        if name not in REGIMES:
            raise unknown("regime", name, REGIMES)
    return cube.regime.isin([int(REGIMES[name]) for name in regimes])
