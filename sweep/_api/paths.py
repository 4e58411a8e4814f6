"""Sample paths at given times, for `sweep.simulate`."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweep._cube.layout import time_attrs
from sweep._cube.schema import PATH_NAMES
from sweep._errors import InputError
from sweep._schedule import ensembles, prepare
from sweep._spec.ensemble import read_ensemble
from sweep._spec.plan import Plan

_MOST_VALUES = 2 * 10**8


def sample_paths(plan: Plan, times: np.ndarray, paths: Any, seed: Any) -> xr.Dataset:
    model, span = plan.model, {"until": times[-1] - times[0] or 1.0}
    asked = {"paths": paths, "seed": 0 if seed is None else seed}
    plan = replace(plan, ensemble=read_ensemble(span | asked, model, plan.solver))
    assert plan.ensemble is not None
    if (size := plan.ensemble.paths * len(times) * len(model.states)) > _MOST_VALUES:
        raise InputError(
            f"These paths would take {8 * size / 1e9:.1f} GB. Ask for fewer paths or times, or "
            "give sweep.run an ensemble, which keeps only their sums."
        )
    structure, noise = prepare.structure_of(plan), ensembles.noise_of(model)
    noisy = ensembles.noisy(plan, structure, noise, partial(prepare.kernels_for, plan), times[0])
    states, step = noisy.paths(*plan.inputs([]), times)
    if step.is_coarse[0]:
        _warn(
            f"Halving the step, {step.h[0]:.3g}, still changes where the paths end. Give a "
            'shorter one, as solver={"max_step": ...}.'
        )
    if failed := np.isnan(states[0, 0, :, -1]).sum():
        _warn(
            f"{failed:,} of {plan.ensemble.paths:,} paths failed, by blowing up or leaving the "
            "domain of the equations. Their later values are NaN."
        )
    time = "time" if "t" in model.states else "t"
    path = next((name for name in PATH_NAMES if name not in model.states), None)
    if path is None:
        raise InputError(
            f"The states {' and '.join(PATH_NAMES)} leave the paths no name. Rename one."
        )
    variables = {
        name: ((path, time), values[0], {"long_name": model.descriptions.get(name, name)})
        for name, values in zip(model.states, states, strict=True)
    }
    attrs = {"model": model.name, "seed": plan.ensemble.seed} | time_attrs(model)
    return xr.Dataset(variables, {path: np.arange(plan.ensemble.paths), time: times}, attrs)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)
