"""The picture of a cube, for all three fronts."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._codes import Regime
from sweep._cube import selection
from sweep._cube.schema import POINT, axis_dimensions
from sweep._errors import InputError, unknown
from sweep._plot import quantities, slices, style
from sweep._plot.look import NAMES, Look, look_of
from sweep._plot.overview import draw_cube
from sweep._plot.quantities import Quantity

if TYPE_CHECKING:
    from sweep._spec.loading import ModelLike


_OSCILLATING = (Regime.LIMIT_CYCLE, Regime.CHAOS, Regime.QUASIPERIODIC, Regime.NEUTRAL)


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
    cube: xr.Dataset, keywords: Mapping[str, Any], ax: Axes | None
) -> tuple[xr.Dataset, Look]:
    at, options = parted(cube, keywords)
    return selection.nearest(cube, at), look_of(options, ax)


def picture(
    cube: xr.Dataset,
    look: Look,
    panel: str | None = None,
    state: str | None = None,
    ax: Axes | None = None,
    curves: pd.DataFrame | None = None,
    model: "ModelLike | None" = None,
) -> Figure:
    slices.require_states(cube)
    chosen = quantities.chosen(cube, panel, state)
    if slices.varying(cube) == 1 and POINT not in cube.regime.dims and _shows_orbits(cube, chosen):
        quantities.check_look(cube, look)
        is_asked_for = chosen is not None and chosen.kind == "maxima"
        cube = _with_maxima(slices.reduced(cube, facets=False).compute(), model, is_asked_for)
    return draw_cube(cube, chosen, ax, look, curves)


def _shows_orbits(cube: xr.Dataset, panel: Quantity | None) -> bool:
    if panel is None:
        return not style.is_community(cube)
    return panel.kind in ("mean", "maxima") and not panel.is_output


def _with_maxima(line: xr.Dataset, given: "ModelLike | None", is_asked_for: bool) -> xr.Dataset:
    """Sweep the line again for its orbit diagram, if that may show more than the extremes do."""
    if quantities.stored(line, "maxima"):
        return line
    if not (is_asked_for or np.isin(line.attractor.values, _OSCILLATING).any()):
        return line
    from sweep._api.measuring import with_measure
    from sweep._api.provenance import model_of
    from sweep._schedule.prepare import dynamics_of
    from sweep._spec.model import past_of
    from sweep._spec.python.tracing import uses_time

    try:
        if (model := model_of(line, given)) is None:
            return line
        # A cycle of an autonomous flow in the plane cannot double.
        is_wide = len(model.states) > 2 or past_of(model)
        may_double = is_wide or uses_time(model) or dynamics_of(model).jumps
        if not (may_double or is_asked_for):
            return line
        return with_measure(line, "maxima", model)
    except InputError:
        if is_asked_for or given is not None:
            raise
        return line  # a stored model that cannot be read here still has its picture
