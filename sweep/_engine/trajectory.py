"""One trajectory at given times, in the same coordinates and with the same solvers as a sweep."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Floats
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.records import Integrator, Shared
from sweep._engine.stepping import control
from sweep._engine.stepping.motion import Accuracy, Motion, take_towards
from sweep._engine.system.field import Field
from sweep._engine.system.system import System
from sweep._engine.transient.rounding import louder

_TIMES_PER_CALL = 512
_STEPS_PER_CALL = 50_000
_STANDSTILL = 1e-4
"""A call that adds less than this share to the time will never arrive."""


class Path(NamedTuple):
    states: Floats
    """(state, time). NaN from where the solver cannot go on."""
    missed: Floats
    """The most by which each state went beyond both of two successive samples."""


class _Progress(NamedTuple):
    motion: Motion
    peak: Array
    steps: Array
    low: Array
    high: Array
    """With `low`, the extremes since the last sample."""


def trajectory(kernels: Kernels, start: Floats, times: Floats) -> Path:
    """From `start` at `times[0]`."""
    system, run = kernels.system, kernels.start(np.zeros((0, 1)), times[:1], start[:, None])[0]
    states, missed = np.full((system.size, len(times)), np.nan), np.zeros(system.size)
    states[:, 0] = start
    done, wasted, stiff = 1, 0, False
    while done < len(times) and wasted < kernels.settings.max_steps:
        chunk, method = times[done : done + _TIMES_PER_CALL], kernels.method(stiff)
        padded = chunk.take(np.arange(_TIMES_PER_CALL), mode="clip")[:, None]
        advance, before = partial(_advance, system, method), run.t[0]
        run, saved, arrived = kernels.run("trajectory", (run, padded), advance, alone=True)
        reached = min(int(arrived.sum()), len(chunk))
        x, low, high = (system.from_working(w[:reached, :, 0].T) for w in saved)
        states[:, done : done + reached], last = x, states[:, done - 1 : done + reached - 1]
        beyond = np.maximum(high - np.maximum(x, last), np.minimum(x, last) - low)
        missed = np.fmax(missed, beyond.max(axis=1, initial=0.0))
        done += reached
        wasted = 0 if reached else wasted + _STEPS_PER_CALL
        stands = stiff and not reached and run.t[0] - before < _STANDSTILL * (before - times[0])
        stiff |= reached < len(chunk)
        if stands:
            run = run._replace(noise=louder(system, run))
        if not run.h[0] > 0 or not np.all(np.abs(system.from_working(run.w)) < limit.UNBOUNDED):
            break
    floor = np.where(system.is_positive & (run.noise > 0), 0.0, -np.inf)
    return Path(np.maximum(states, floor[:, None]), missed)


def _advance(
    system: System, method: str, shared: Shared, given: tuple[Integrator[Array], Array]
) -> tuple[Integrator[Array], Sequence[Array], Array]:
    """The run after it; each time's state and the extremes before it; and which were reached."""
    (run, times), field = given, Field(system, shared.params, jnp.zeros(0))

    def step_towards(time: Array, progress: _Progress) -> _Progress:
        now, peak, steps, low, high = progress
        size = limit.FORESIGHT * limit.SIZE_MEMORY * peak
        accuracy = Accuracy(shared.rtol, size, peak, run.noise, shared.max_step)
        trial = system.stepping.attempt(method, field, now, accuracy, time - now.t)
        now = take_towards(now, trial, time)
        w = now.w[0]
        peak = jnp.maximum(peak, system.magnitude(w))
        return _Progress(now, peak, steps + 1, jnp.minimum(low, w), jnp.maximum(high, w))

    def go_to(progress: _Progress, time: Array) -> tuple[_Progress, Sequence[Array]]:
        def going(progress: _Progress) -> Array:
            now = progress.motion
            return (now.t < time) & (progress.steps < _STEPS_PER_CALL) & (now.h > 0)

        progress = jax.lax.while_loop(going, partial(step_towards, time), progress)
        now = progress.motion
        w = system.on_simplices(now.w[0])
        sample = w, progress.low, progress.high, now.t >= time
        return progress._replace(motion=now._replace(w=w[None]), low=w, high=w), sample

    start = _Progress(control.launch(field, run, run.w[None]), run.peak, 0 * run.t, run.w, run.w)
    (now, peak, *_), (*saved, arrived) = jax.lax.scan(go_to, start, times)
    return run._replace(t=now.t, h=now.h, w=now.w[0], peak=peak, sides=now.sides), saved, arrived
