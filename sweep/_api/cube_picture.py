"""The picture of a cube, for all three fronts."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._cube import selection
from sweep._cube.schema import axis_dimensions
from sweep._errors import unknown
from sweep._plot import quantities, slices
from sweep._plot.look import NAMES, Look
from sweep._plot.overview import draw_cube

if TYPE_CHECKING:
    import pandas as pd


def parted(
    cube: xr.Dataset, keywords: Mapping[str, Any], names: tuple[str, ...] = NAMES
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The slices and the options. A number for an axis is a slice, whatever the axis is called."""
    dimensions = axis_dimensions(cube.attrs)
    dimensions |= {dim: dim for dim in (*dimensions.values(), *map(str, cube.regime.dims))}
    axes = [name for name, dim in dimensions.items() if dim in cube.coords and cube[dim].ndim]
    axes += selection.label_coordinates(cube)
    at, options = {}, {}
    for name, value in keywords.items():
        is_number = isinstance(value, Real | np.ndarray | xr.DataArray) and type(value) is not bool
        if name in axes and (is_number or name not in names):
            at[name] = value
        elif name in names:
            options[name] = value
        else:
            raise unknown("axis", name, [*axes, *names], "or option")
    return at, options


def sliced(
    cube: xr.Dataset, keywords: Mapping[str, Any], names: tuple[str, ...] = NAMES
) -> tuple[xr.Dataset, dict[str, Any]]:
    at, options = parted(cube, keywords, names)
    return selection.nearest(cube, at), options


def picture(
    cube: xr.Dataset,
    look: Look,
    panel: str | None = None,
    state: str | None = None,
    ax: Axes | None = None,
    curves: "pd.DataFrame | None" = None,
    model: Any = None,
) -> Figure:
    slices.require_states(cube)
    chosen = quantities.chosen(cube, panel, state)
    return draw_cube(cube, chosen, ax, look, curves)
