"""One trajectory at given times, in the same coordinates and with the same solvers as a sweep."""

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


class _Progress(NamedTuple):
    motion: Motion
    peak: Array
    steps: Array


def trajectory(kernels: Kernels, start: Floats, times: Floats) -> Floats:
    """(state, time), from `start` at `times[0]`. NaN from where the solver cannot go on."""
    system, run = kernels.system, kernels.start(np.zeros((0, 1)), times[:1], start[:, None])[0]
    states = np.full((system.size, len(times)), np.nan)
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
        if stands:
            run = run._replace(noise=louder(system, run))
        if not run.h[0] > 0 or not np.all(np.abs(system.from_working(run.w)) < limit.UNBOUNDED):
            break
    states[:, 0] = start
    return np.where(system.is_positive[:, None] & (run.noise > 0), np.maximum(states, 0), states)


def _advance(
    system: System, method: str, shared: Shared, given: tuple[Integrator[Array], Array]
) -> tuple[Integrator[Array], Array, Array]:
    """The run after it, the state at each time, and whether each was reached."""
    (run, times), field = given, Field(system, shared.params, jnp.zeros(0))

    def step_towards(time: Array, progress: _Progress) -> _Progress:
        now, peak, steps = progress
        size = limit.FORESIGHT * limit.SIZE_MEMORY * peak
        accuracy = Accuracy(shared.rtol, size, peak, run.noise, shared.max_step)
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
