"""One trajectory at given times, in the same coordinates and with the same solvers as a sweep."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.records import Integrator, Shared
from sweep._engine.stepping import control
from sweep._engine.stepping.motion import Accuracy, Motion, take_towards
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_TIMES_PER_CALL = 512
_STEPS_PER_CALL = 50_000
_STANDSTILL = 1e-4
"""A call that adds less than this share to the time will never arrive."""
_NOISY = 1e-6
"""The share of the largest state that then stands in for the peak of a state that began at zero."""


class _Progress(NamedTuple):
    motion: Motion
    peak: Array
    steps: Array


def trajectory(kernels: Kernels, start: Floats, times: Floats) -> Floats:
    """(state, time), from `start` at `times[0]`. NaN from where the solver cannot go on."""
    system, run = kernels.system, kernels.start(np.zeros((0, 1)), times[:1], start[:, None])[0]
    states = np.full((system.size, len(times)), np.nan)
    lowest = np.full(system.size, -np.inf)
    done, wasted, stiff = 1, 0, False
    while done < len(times) and wasted < kernels.settings.max_steps:
        chunk, method = times[done : done + _TIMES_PER_CALL], kernels.method(stiff)
        padded = np.pad(chunk, (0, _TIMES_PER_CALL - len(chunk)), mode="edge")[:, None]
        advance, before = partial(_advance, system, method), run.t[0]
        run, saved, arrived = kernels.run("trajectory", (run, padded), advance, alone=True)
        reached = min(int(arrived.sum()), len(chunk))
        states[:, done : done + reached] = system.from_working(saved[:reached, :, 0].T)
        done += reached
        wasted = 0 if reached else wasted + _STEPS_PER_CALL
        stands = stiff and not reached and run.t[0] - before < _STANDSTILL * (before - times[0])
        stiff |= reached < len(chunk)
        if stands and (fed := system.is_linear_positive & (start == 0)).any():
            system, run = _above_the_noise(system, run, fed)
            kernels, lowest[fed] = replace(kernels, system=system), 0.0
        if not run.h[0] > 0 or not np.all(np.abs(system.from_working(run.w)) < limit.UNBOUNDED):
            break
    states[:, 0] = start
    return np.maximum(states, lowest[:, None])


def _above_the_noise(system: System, run: Integrator, fed: Flags) -> tuple[System, Integrator]:
    """Give the errors of the `fed` states a floor.

    An inflow such as `1 - 1/(1 + x^4)` begins as rounding noise. No step can follow that to a share
    of the size of a state which has had nothing else.
    """
    floor = _NOISY * np.abs(system.from_working(run.w)).max()
    peak = np.where(fed[:, None], np.maximum(run.peak, floor), run.peak)
    signed = replace(system, positive=tuple((system.is_positive & ~fed).tolist()))
    return signed, run._replace(peak=peak)


def _advance(
    system: System, method: str, shared: Shared, given: tuple[Integrator[Array], Array]
) -> tuple[Integrator[Array], Array, Array]:
    """The run after it, the state at each time, and whether each was reached."""
    (run, times), field = given, Field(system, shared.params, jnp.zeros(0))

    def step_towards(time: Array, progress: _Progress) -> _Progress:
        now, peak, steps = progress
        size = limit.FORESIGHT * limit.SIZE_MEMORY * peak
        accuracy = Accuracy(shared.rtol, size, peak, shared.max_step)
        trial = system.stepping.attempt(method, field, now, accuracy, time - now.t)
        now = take_towards(now, trial, time)
        return _Progress(now, jnp.maximum(peak, system.magnitude(now.w[0])), steps + 1)

    def go_to(progress: _Progress, time: Array) -> tuple[_Progress, tuple[Array, Array]]:
        def going(progress: _Progress) -> Array:
            now = progress.motion
            return (now.t < time) & (progress.steps < _STEPS_PER_CALL) & (now.h > 0)

        progress = jax.lax.while_loop(going, partial(step_towards, time), progress)
        now = progress.motion
        now = now._replace(w=system.on_simplices(now.w[0])[None])
        return progress._replace(motion=now), (now.w[0], now.t >= time)

    start = _Progress(control.launch(field, run, run.w[None]), run.peak, 0 * run.t)
    (now, peak, _), (saved, arrived) = jax.lax.scan(go_to, start, times)
    return run._replace(t=now.t, h=now.h, w=now.w[0], peak=peak, sides=now.sides), saved, arrived
