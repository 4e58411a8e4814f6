"""Get a cube's model and job back, without ever running code that the cube holds."""

from collections import OrderedDict
from pathlib import Path

import xarray as xr

from sweep._cube.schema import axis_dimensions, job_of
from sweep._errors import InputError
from sweep._spec import bundled
from sweep._spec.loading import ModelLike, load_from, load_model
from sweep._spec.model import Model

_REMEMBERED = 64
_models: OrderedDict[tuple[str, str], Model] = OrderedDict()


def _key(cube: xr.Dataset) -> tuple[str, str]:
    return cube.attrs["job"], cube.attrs["model_source"]


def remember(cube: xr.Dataset, model: Model) -> None:
    """Note the model behind a cube that this process has computed."""
    _models[_key(cube)] = model
    if len(_models) > _REMEMBERED:
        _models.popitem(last=False)


def model_of(cube: xr.Dataset, given: ModelLike | None = None) -> Model | None:
    """The cube's model, or None if it is Python code that the caller has not supplied."""
    job = job_of(cube.attrs)
    if given is not None:
        model = load_model(given)
        if list(model.states) != list(job["initial"]) or set(model.params) != set(job["params"]):
            raise InputError(
                f"{model.name} has other states or parameters than this cube. "
                f"Give the model that made it, {cube.attrs['model']}."
            )
        return model
    if _key(cube) in _models:
        return _models[_key(cube)]
    recipe = job["model"]
    if isinstance(recipe, dict) or recipe in bundled.models():
        return load_from(Path(), recipe)
    return None


def point_of(point: xr.Dataset) -> tuple[dict[str, float], dict[str, float]]:
    """The parameters and the start of a cube that has been cut down to one point."""
    job = job_of(point.attrs)
    params, initial = job["params"], job["initial"]
    for axis, dimension in axis_dimensions(point.attrs).items():
        if dimension not in point.coords:
            raise InputError(f"The coordinate {dimension} was dropped. Select with drop=False.")
        if axis in params:
            params[axis] = float(point[dimension])
        else:
            initial[axis.removeprefix("initial_")] = float(point[dimension])
    return params, initial
