"""Pick points of a cube by axis values and by regime."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._codes import Regime
from sweep._cube.schema import POINT, axis_dimensions
from sweep._errors import InputError, unknown
from sweep._spec.spelling import meant
from sweep._spec.values import number

_MOST_LISTED = 50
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
    if POINT in cube.regime.dims and values:
        return cube.isel({POINT: _nearest_point(cube, values)})
    index = {}
    for axis, given in values.items():
        dim, value = dimension(cube, axis), number(given, f"The value of {axis}")
        grid = cube[dim].values
        slack = np.ptp(grid) / max(len(grid) - 1, 1) / 2 + 1e-9 * abs(value)
        if not grid.min() - slack <= value <= grid.max() + slack:
            raise _outside(axis, value, grid)
        index[dim] = int(np.abs(grid - value).argmin())
    return cube.isel(index)


def _nearest_point(cube: xr.Dataset, values: Mapping[str, Any]) -> int:
    """By its number, or by its labels and its distance, with each parameter scaled to its range."""
    known = {POINT: POINT, **axis_dimensions(cube.attrs)}
    known = {name: name for name in known.values()} | known
    distance = np.zeros(cube.sizes[POINT])
    labels = label_coordinates(cube)
    for name, given in values.items():
        if name in labels and name not in known:
            distance[~_has_label(cube[labels[name]].values, name, given)] = np.inf
            continue
        if name not in known or known[name] not in cube.coords:
            choices = [n for n in known if known[n] in cube.coords]
            raise unknown("axis or label" if labels else "axis", name, [*choices, *labels])
        column, value = cube[known[name]].values, number(given, f"The value of {name}")
        if known[name] == POINT:
            if value not in column or len(values) > 1:
                raise InputError(
                    f"Choose a point by its number alone, from {column.min()} to {column.max()}."
                )
            return int(np.argmax(column == value))
        slack = np.ptp(column) / np.sqrt(len(column)) + 1e-9 * abs(value)
        if not column.min() - slack <= value <= column.max() + slack:
            raise _outside(name, value, column)
        distance += ((column - value) / (np.ptp(column) or 1)) ** 2
    found = cube[POINT].values[np.isfinite(distance)]
    if not len(found):
        raise InputError(f"No point has all of those labels: {', '.join(values)}. Leave one out.")
    if len(found) > 1 and not values.keys() & known.keys():
        raise InputError(
            f"{len(found):,} points have that {' and '.join(values)}. Give another label or a "
            f"parameter too, or a number such as point={found[0]} or point={found[1]}."
        )
    return int(distance.argmin())


def label_coordinates(cube: xr.Dataset) -> dict[str, str]:
    """Each label's coordinate, by its header in the table and by its name in the cube."""
    axes = {POINT, *axis_dimensions(cube.attrs).values()}
    names = [str(name) for name in cube.regime.coords if name not in axes]
    names = [name for name in names if cube[name].dims == (POINT,)]
    headers = {cube[name].attrs.get("long_name", name): name for name in names}
    return headers | {name: name for name in names}


def _has_label(column: np.ndarray, name: str, given: Any) -> np.ndarray:
    if column.dtype.kind in "iuf":
        try:
            matches = column == float(given)
        except (TypeError, ValueError):
            matches = np.zeros(len(column), bool)
    else:
        texts = column.astype(object)
        if not (matches := texts == str(given)).any():
            matches = texts == meant(str(given), set(texts))
        if not matches.any():  # 2.5 finds the label 2.50
            matches = pd.to_numeric(texts, "coerce") == pd.to_numeric(str(given), "coerce")
    if not matches.any():
        raise unknown(name, given, list(dict.fromkeys(map(str, column)))[:_MOST_LISTED])
    return np.asarray(matches)


def _outside(axis: str, value: float, values: np.ndarray) -> InputError:
    return InputError(
        f"{axis} = {value:g} is outside this cube. "
        f"Choose a value from {values.min():g} to {values.max():g}."
    )


def mask(cube: xr.Dataset, *regimes: str) -> xr.DataArray:
    for name in regimes or ("",):
        if name not in REGIMES:
            raise unknown("regime", name, REGIMES)
    return cube.regime.isin([int(REGIMES[name]) for name in regimes])
