"""`sweep.simulate`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep._cube.layout import time_attrs
from sweep._engine.trajectory import trajectory
from sweep._errors import InputError
from sweep._schedule import prepare
from sweep._spec.job_file import point_plan
from sweep._spec.loading import ModelLike, warn
from sweep._spec.model import details_of
from sweep._spec.plan import Changes, Plan

_RTOL = 1e-10
_MOST_ITERATIONS = 10**7


def simulate(
    model: ModelLike,
    t: ArrayLike,
    *,
    preset: str | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    solver: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """One trajectory, as a dataset with a variable for each state.

    `t` holds increasing times, and the trajectory starts at the first. A single number means
    1001 times from 0 to there, or for a discrete model every iteration. `rtol` is 1e-10 unless
    `solver` says otherwise.
    """
    changes = Changes(preset, params, initial, solver={"rtol": _RTOL, **(solver or {})})
    plan = point_plan(model, changes)
    if plan.model is not model:
        warn(plan.notes)
    result = follow(plan, (_iterations if details_of(plan.model).discrete else _times)(t))
    if (lost := np.isnan(result.to_dataarray().values).any(axis=0)).any():
        times = next(iter(result.coords.values())).values
        warnings.warn(
            f"The solver could not go on past t = {times[lost.argmax() - 1]:g}, so later values "
            "are NaN. The solution may blow up or leave the domain of the equations there.",
            RuntimeWarning,
            stacklevel=2,
        )
    return result


def follow(plan: Plan, times: np.ndarray) -> xr.Dataset:
    prepare.require_known_method(plan)
    start = np.array(list(plan.initial.values()))
    job, model = prepare.structure_of(plan), plan.model
    # No sign is proven across a jump, but logarithms are worth a try, as they never underflow.
    for presume in (True, False) if job.dynamics.jumps else (False,):
        (group,) = job.groups(np.zeros((0, 1)), start[:, None], times[:1], True, presume)
        states = trajectory(prepare.kernels_for(plan, group.system), start, times)
        if not (group.presumes and np.isnan(states).any()):
            break
    time = "time" if "t" in model.states else "t"
    variables = {
        name: (time, values, {"long_name": model.descriptions.get(name, name)})
        for name, values in zip(model.states, states, strict=True)
    }
    return xr.Dataset(variables, {time: times}, {"model": model.name} | time_attrs(model))


def _iterations(t: ArrayLike) -> np.ndarray:
    times = _times(t)
    if np.ndim(t) == 0 and times[-1] <= _MOST_ITERATIONS and times[-1] % 1 == 0:
        return np.arange(times[-1] + 1)
    if (times % 1 != 0).any():
        raise InputError(
            "In a discrete model, t counts iterations. Give whole numbers, such as np.arange(101)."
        )
    return times


def _times(t: ArrayLike) -> np.ndarray:
    try:
        times = np.asarray(t, np.float64)
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim == 0 and np.isfinite(times):
        times = np.linspace(0, times, 1001)
    if (
        times.ndim != 1
        or not len(times)
        or not np.isfinite(times).all()
        or any(np.diff(times) <= 0)
    ):
        raise InputError("t must be increasing, finite times, such as np.linspace(0, 100, 1001).")
    return times
