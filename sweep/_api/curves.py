"""The bifurcation curves across a cube's plane."""

import pandas as pd
import xarray as xr

from sweep._analysis import tables
from sweep._analysis.continuation import Span
from sweep._analysis.curves import find_curves
from sweep._api.analysis import plan_of, subject_of
from sweep._api.provenance import model_of, point_of
from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError
from sweep._plot.style import is_geometric
from sweep._spec.loading import ModelLike


def curves(cube: xr.Dataset, model: ModelLike | None = None) -> pd.DataFrame:
    """A row for each point of each curve, in order along it."""
    plane = [str(name) for name in cube.regime.dims if cube.sizes[name] > 1]
    axis_of = {dimension: axis for axis, dimension in axis_dimensions(cube.attrs).items()}
    params, initial = point_of(cube.isel(dict.fromkeys(cube.regime.dims, 0)))
    if len(plane) != 2 or not all(axis_of.get(name) in params for name in plane):
        raise InputError(
            "Curves need a map of two parameters, and this cube varies "
            f"{', '.join(plane) or 'nothing'}. Select one value of every other axis."
        )
    found = model_of(cube, model)
    if found is None:
        raise InputError(
            f"This cube was made by the Python model {cube.attrs['model']!r}, and code in a cube "
            "is never run. Give that model as model=, or after --model."
        )
    plan = plan_of(found, None, params, initial)
    axes = {name: list(plan.params).index(axis_of[name]) for name in plane}
    spans = [
        Span.inside(index, float(cube[name].min()), float(cube[name].max()))
        for name, index in axes.items()
    ]
    logarithmic = [is_geometric(cube[name].values) for name in plane]
    traced = find_curves(subject_of(plan, tuple(spans)), spans, logarithmic)
    return tables.of_curves(traced, list(plan.initial), axes)
