"""Follow a point of a cube until its trajectory is on the attractor that the cube records.

A sweep solves for a sink or a cycle long before the trajectory reaches it, so the cube does not say
how long that takes. The first try lasts as long as the exponent suggests, and each later one four
times longer. Each starts afresh, since a population in a deep trough is 0 as a number.
"""

import time
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._api import provenance
from sweep._api.simulate import follow
from sweep._codes import Regime
from sweep._cube.schema import job_of
from sweep._schedule import prepare
from sweep._spec.job_file import point_plan
from sweep._spec.loading import ModelLike
from sweep._spec.model import details_of
from sweep._spec.plan import Changes

_SAMPLES, _MOST_VALUES = 4000, 150_000
_STRETCHES = [4**power for power in range(9)]
_PATIENCE = 8.0
"""No longer try follows one that took this many seconds."""
_FEWEST_ITERATES = 40
_AT_REST = 0.005
"""Of a state's range along the whole trajectory."""
_ON_CYCLE, _MISSED_SPIKE, _WANDERING = 0.01, 0.15, 0.3
"""Of its range on the attractor. Samples miss the tip of a spike, and chaos its own extremes."""
_PERIODIC = (Regime.LIMIT_CYCLE, Regime.NEUTRAL)
_APERIODIC = (Regime.CHAOS, Regime.QUASIPERIODIC)


class Arrival(NamedTuple):
    path: xr.Dataset
    last: int
    """The index at which the last stretch begins, which is sampled finely."""
    has_arrived: bool
    """True also where there is no attractor to reach."""


def arrival_of(point: xr.Dataset, given: ModelLike | None = None) -> Arrival | None:
    """None without the model."""
    if (model := provenance.model_of(point, given)) is None:
        return None
    params, initial = provenance.point_of(point)
    discrete = details_of(model).discrete
    solver = {"rtol": 1e-8, "max_step": job_of(point.attrs)["solver"].get("max_step")}
    plan = point_plan(model, Changes(params=params, initial=initial, solver=solver))
    since = prepare.end_of_stimulus(plan) if plan.uses_time and not discrete else 0.0
    horizon, before = max(_horizon(point), _FEWEST_ITERATES * discrete), np.inf
    tail = 2 * float(point.period) if point.attractor in _PERIODIC else horizon / 4
    for stretch in _STRETCHES:
        end = since + stretch * horizon
        count = max(min(_SAMPLES * stretch, _MOST_VALUES // len(model.states)), _SAMPLES)
        early = np.linspace(0, end - tail, count, endpoint=False)
        times = np.append(early, np.linspace(end - tail, end, _SAMPLES))
        times, began = np.unique(times.round() if discrete else times), time.monotonic()
        path = follow(plan, times)
        last = int(np.searchsorted(next(iter(path.coords.values())), end - tail))
        values = path.to_dataarray().values
        if not np.isfinite(values).all():
            return Arrival(path, last, not np.isfinite(point.state_min).any())
        gap = _gap(values, last, point)
        if gap <= 1 or (gap <= _MISSED_SPIKE / _ON_CYCLE and abs(gap - before) < 0.25):
            return Arrival(path, last, True)
        # The first try also compiles.
        if stretch > 1 and time.monotonic() - began > _PATIENCE:
            break
        before = gap if point.attractor in _PERIODIC else np.inf
    return Arrival(path, last, False)


def _gap(values: np.ndarray, last: int, point: xr.Dataset) -> float:
    """How far the last stretch's extremes are from the attractor's. Up to 1, none can tell."""
    if point.attractor not in (Regime.SINK, *_PERIODIC, *_APERIODIC):
        return 0.0
    low, high, late = point.state_min.values, point.state_max.values, values[:, last:]
    gaps = np.abs([late.min(axis=1) - low, late.max(axis=1) - high])
    share = _WANDERING if point.attractor in _APERIODIC else _ON_CYCLE
    allowed = np.where(high > low, share * (high - low), _AT_REST * np.ptp(values, axis=1))
    allowed += 1e-6 * np.abs(values).max(axis=1) + np.finfo(float).tiny
    return float(np.nan_to_num(gaps / allowed).max())


def _horizon(point: xr.Dataset) -> float:
    period, exponent = float(point.period), abs(float(point.exponent))
    decay = 1 / exponent if exponent > 0 else np.nan
    if np.isfinite(period):
        return float(np.clip(np.nan_to_num(6 * decay), 8 * period, 60 * period))
    if np.isfinite(decay) and point.attractor != Regime.QUASIPERIODIC:
        return decay * (40 if point.attractor == Regime.CHAOS else 10)
    return 1000.0
