"""`sweep.simulate`."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep._api.paths import sample_paths
from sweep._api.series import as_dataset
from sweep._codes import REMEDIES, Reason
from sweep._engine.trajectory import Path, trajectory
from sweep._engine.transient.opening import after_opening_resets
from sweep._errors import InputError
from sweep._schedule import prepare
from sweep._schedule.looping import structure_at
from sweep._spec.job_file import point_plan
from sweep._spec.loading import ModelLike, warn
from sweep._spec.model import Model, details_of
from sweep._spec.plan import Changes, Plan

_BLOWS_UP = "The solution may blow up or leave the domain of the equations there."
_RTOL = 1e-10
_MOST_ITERATIONS = 10**7
_FINER = (5, 20, 100, 1000)
"""The parts into which each interval is cut, until the samples resolve the motion."""
_MOST_SAMPLES, _MOST_VALUES = 10**6 + 1, 2 * 10**7
_RESOLVED, _ROUNDING = 0.01, 1e-9
"""What may fall between samples, as a share of a state's range, and of the largest state."""


def simulate(
    model: ModelLike,
    t: ArrayLike,
    *,
    preset: str | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    solver: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """One trajectory, as a dataset with a variable for each state.

    `t` holds increasing times, and the trajectory starts at the first. A single number means
    even times from 0 to there: 1001, or as many as resolve the motion, up to a million. For a
    discrete model it means every iteration. `rtol` is 1e-10 unless `solver` says otherwise.
    If the model has resets, `attrs["reset_times"]` lists when they fired.

    `paths` asks for so many sample paths of a model with noise, along the dimension `path`. The
    same `seed`, by default 0, gives the same paths.
    """
    changes = Changes(preset, params, initial, solver={"rtol": _RTOL, **(solver or {})})
    plan = point_plan(model, changes)
    if plan.model is not model:
        warn(plan.notes)
    if paths is not None:
        times = _iterations(t) if details_of(plan.model).discrete else _times(t)
        return sample_paths(plan, times, paths, seed)
    if seed is not None:
        raise InputError("A seed is for sample paths. Say how many, as in paths=20.")
    if details_of(plan.model).noise.terms:
        warn(["Warning: The noise is left out. For sample paths, say how many, as in paths=20."])
    if details_of(plan.model).discrete:
        times, path = _path(plan, _iterations(t))
    else:
        times, path = _path(plan, _times(t), resolve=np.ndim(t) == 0)
    if (lost := np.isnan(path.states).any(axis=0)).any():
        last, cause = times[max(int(lost.argmax()) - 1, 0)], _BLOWS_UP
        if path.is_zeno:
            last, cause = path.jumps.times[-1], REMEDIES[Reason.ZENO]
        warnings.warn(
            f"The solver could not go on past t = {last:g}, so later values are NaN. {cause}",
            RuntimeWarning,
            stacklevel=2,
        )
    return _dataset(plan.model, times, path)


def follow(plan: Plan, times: np.ndarray, resolve: bool = False) -> xr.Dataset:
    """For a picture. Each reset adds two samples at its time: the states on its two sides."""
    times, path = _path(plan, times, resolve)
    first = np.unique(path.jumps.times, return_index=True)[1]
    at, before, after = (part[..., first] for part in path.jumps)
    order = np.argsort(
        merged := np.concatenate([np.nextafter(at, -np.inf), at, times]), kind="stable"
    )
    states = np.hstack([before, after, path.states])[:, order]
    return _dataset(plan.model, merged[order], path._replace(states=states))


def _path(plan: Plan, times: np.ndarray, resolve: bool = False) -> tuple[np.ndarray, Path]:
    """With `resolve`, the times are even, and more are put between them if the motion needs it."""
    prepare.require_known_method(plan)
    start = np.array(list(plan.initial.values()))
    job, given, kernels_of = structure_at(plan), times, partial(prepare.kernels_for, plan)
    start = after_opening_resets(job, kernels_of, np.zeros((0, 1)), start[:, None], times[0])[:, 0]
    prepare.require_support(plan, job, is_map=False)
    # No sign is proven across a jump, but logarithms are worth a try, as they never underflow.
    for presume in (True, False) if job.dynamics.jumps else (False,):
        (group,) = job.groups(np.zeros((0, 1)), start[:, None], times[:1], True, presume)
        along = partial(trajectory, kernels_of(group.system), start)
        times, path = _resolved(along, given) if resolve else (given, along(given))
        if not (group.presumes and np.isnan(path.states).any()):
            break
    return times, path


def _dataset(model: Model, times: np.ndarray, path: Path) -> xr.Dataset:
    dataset = as_dataset(model, times, path.states)
    if details_of(model).resets:
        dataset.attrs["reset_times"] = path.jumps.times
    return dataset


def _resolved(along: Callable[[np.ndarray], Path], coarse: np.ndarray) -> tuple[np.ndarray, Path]:
    """The fewest even times between which no state does anything that would show in a picture."""
    times, path = coarse, along(coarse)
    most = min(_MOST_SAMPLES, _MOST_VALUES // len(path.states))
    finer = (n for parts in _FINER if (n := parts * (len(coarse) - 1) + 1) <= most)
    # Where the solver gave up, it would only do so again.
    while np.isfinite(states := path.states).all():
        allowed = _RESOLVED * np.ptp(states, axis=1) + _ROUNDING * np.abs(states).max()
        if (path.missed <= allowed).all():
            break
        if (count := next(finer, None)) is None:
            warnings.warn(
                f"Even {len(times):,} times miss some of the motion up to t = {times[-1]:g}. Give "
                "a shorter time, or the times themselves.",
                RuntimeWarning,
                stacklevel=4,
            )
            break
        times = np.linspace(coarse[0], coarse[-1], count)
        path = along(times)
    return times, path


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
        or (np.diff(times) <= 0).any()
    ):
        raise InputError("t must be increasing, finite times, such as np.linspace(0, 100, 1001).")
    return times
