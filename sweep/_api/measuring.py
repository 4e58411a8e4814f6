"""Compute a part of a cube again, as to add a measure that it was computed without."""

import xarray as xr

from sweep._api import provenance
from sweep._api.run import run
from sweep._cube.schema import POINT, VARIABLES_OF_MEASURES, axis_dimensions, job_of, usual_name
from sweep._errors import InputError
from sweep._spec.loading import ModelLike
from sweep._spec.plan import START_PREFIX

_SAME = 0.1


def with_measure(cube: xr.Dataset, name: str, model: ModelLike | None = None) -> xr.Dataset:
    """The cube as it is if it has the measure, or if its model or its axes are not to be had."""
    wanted = VARIABLES_OF_MEASURES[name]
    if any(usual_name(str(variable)) in wanted for variable in cube.data_vars):
        return cube
    if (measured := run_again(cube, model, name)) is None:
        return cube
    return cube.assign(
        {k: v for k, v in measured.data_vars.items() if usual_name(str(k)) in wanted}
    )


def run_again(
    cube: xr.Dataset, model: ModelLike | None, measure: str | None = None
) -> xr.Dataset | None:
    """With every point computed. None if the cube's model or its axes are not to be had."""
    axes = axis_dimensions(cube.attrs)
    if POINT in cube.coords or not all(dimension in cube.coords for dimension in axes.values()):
        return None
    if (model := provenance.model_of(cube, model)) is None:
        return None
    job = job_of(cube.attrs)
    values = {axis: cube[dimension].values.ravel() for axis, dimension in axes.items()}
    measured = run(
        model,
        values,
        params={k: value for k, value in job["params"].items() if k not in axes},
        initial={k: value for k, value in job["initial"].items() if START_PREFIX + k not in axes},
        solver=job["solver"],
        measure=measure,
        progress=False,
    )
    measured = measured.squeeze([d for d in axes.values() if d not in cube.dims])
    if _is_of_another_model(cube, measured):
        raise InputError(
            f"The model {model.name} has changed since this cube was computed, so its "
            f"{measure or 'verdict'} would not belong to it. Run the sweep again."
        )
    return measured


def _is_of_another_model(cube: xr.Dataset, measured: xr.Dataset) -> bool:
    """A cube of another release may have another hash, or none. Its results then tell."""
    if cube.attrs.get("computation") == measured.attrs["computation"]:
        return False
    moved = abs(measured.state_max - cube.state_max) > _SAME * (
        abs(cube.state_max) + abs(cube.state_min)
    )
    return bool(moved.any("state").mean() > _SAME)
