"""Get a cube's model and job back, without ever running code that the cube holds."""

import json
from collections import OrderedDict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep._cube.schema import axis_dimensions, job_of
from sweep._errors import InputError
from sweep._schedule import prepare
from sweep._spec import bundled
from sweep._spec.job_file import plan_for
from sweep._spec.loading import ModelLike, load_from, load_model
from sweep._spec.model import Model, details_of
from sweep._spec.plan import Changes

_REMEMBERED = 64
_SAME_VALUES = 1e-9
_models: OrderedDict[tuple[Any, ...], Model] = OrderedDict()


def _key(cube: xr.Dataset) -> tuple[Any, ...]:
    """Two models from one factory have the same source."""
    return tuple(map(cube.attrs.get, ("job", "model_source", "computation", "model_check")))


def remember(cube: xr.Dataset, model: Model) -> None:
    """Note the model behind a cube that this process has computed."""
    _models[_key(cube)] = model
    if len(_models) > _REMEMBERED:
        _models.popitem(last=False)


def model_of(cube: xr.Dataset, given: ModelLike | None = None) -> Model | None:
    """The cube's model, or None if it is Python code that the caller has not supplied."""
    job = job_of(cube.attrs)
    model = _models.get(_key(cube)) if given is None else load_model(given)
    if given is None and (isinstance(job["model"], dict) or job["model"] in bundled.models()):
        return model or load_from(Path(), job["model"])
    if model is None:
        return None
    if not _has_names_of(model, job):
        raise InputError(
            f"{model.name} has other states or parameters than this cube. "
            f"Give the model that made it, {cube.attrs['model']}."
        )
    if not _has_made(model, cube):
        raise InputError(
            f"The model {model.name} has changed since this cube was computed, or is another one: "
            "its equations, or something that they use, differ. Give the model as it was, or run "
            "the sweep again."
        )
    return model


def _has_made(model: Model, cube: xr.Dataset) -> bool:
    """By its hash if the same releases read both, and by the values that the cube keeps of it."""
    job, attrs, details = job_of(cube.attrs), cube.attrs, details_of(model)
    plan = plan_for(model, Changes(params=job["params"], initial=job["initial"], axes=job["axes"]))
    if job["model"] is not None and json.loads(json.dumps(plan.as_job()["model"])) == job["model"]:
        return True
    check = prepare.check_values(plan, prepare.structure_of(plan), prepare.request_of(plan))
    ours = _of_the_motion(check.computation, bool(details.outputs))
    beside = ("outputs" in attrs) + ("ensemble" in job)
    has_hash = _of_the_motion(attrs.get("computation", ""), beside) == ours
    versions = json.loads(attrs["versions"])
    is_comparable = all(versions[name] == version(name) for name in ("jax", "odesweep"))
    if details.discrete != ("discrete" in attrs):
        return False
    if "computation" in attrs and is_comparable and not has_hash:
        return False
    if "points" in job:  # the values were taken at the median of a table that is not at hand
        return has_hash or _overlap(model.source, attrs["model_source"])
    kept = np.array(json.loads(attrs["model_check"]), float)
    return kept.size == check.values.size and np.allclose(
        kept, check.values.ravel(), rtol=_SAME_VALUES, atol=0, equal_nan=True
    )


def _of_the_motion(computation: str, beside: int) -> list[str]:
    """Without the last hashes: those of outputs, noise and measures play no part in a verdict."""
    return computation.partition("+")[0].split()[: -beside or None]


def _overlap(source: str, other: str) -> bool:
    """A model's source is its function's, or its whole file's."""
    return source in other or other in source


def _has_names_of(model: Model, job: dict[str, Any]) -> bool:
    """A job leaves out what its model's assignments make."""
    made = details_of(model).assigned - {*job["initial"], *job["params"]}
    states = [name for name in model.states if name not in made]
    return states == list(job["initial"]) and model.params.keys() - made == set(job["params"])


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
