"""One trajectory at given times, in the same coordinates and with the same solvers as a sweep."""

from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Floats, PerState
from sweep._engine import thresholds as limit
from sweep._engine.branching import choose
from sweep._engine.kernels import Kernels
from sweep._engine.records import Integrator, ResetLog, Shared, join, select, take
from sweep._engine.stepping import control
from sweep._engine.stepping.motion import ZENO, Accuracy, Motion, take_towards
from sweep._engine.system.field import Field
from sweep._engine.system.system import System
from sweep._engine.transient.rounding import louder

_TIMES_PER_CALL = 512
_STEPS_PER_CALL = 50_000
_STANDSTILL = 1e-4
"""A call that adds less than this share to the time will never arrive."""
_FOR_RESETS, _TIGHTEST = 1e-3, 1e-13
"""The share of `rtol` at which resets are located, since a shallow crossing magnifies errors."""


class Jumps(NamedTuple):
    """A trajectory's resets, with the states on their two sides as (state, reset)."""

    times: Floats
    before: Floats
    after: Floats


class Path(NamedTuple):
    states: Floats
    """(state, time). NaN from where the solver cannot go on."""
    missed: Floats
    """The most by which each state went beyond both of two successive samples."""
    jumps: Jumps
    is_zeno: bool


class _Stop(NamedTuple, Generic[A]):
    """At a time that was asked for, or at a reset."""

    t: A
    w: PerState[A]
    before: PerState[A]
    """The state before any reset."""
    low: PerState[A]
    high: PerState[A]
    """With `low`, the extremes since the last stop."""
    arrived: A
    resets: A


class _Progress(NamedTuple):
    motion: Motion
    peak: Array
    steps: Array
    stop: _Stop[Array]


def trajectory(kernels: Kernels, start: Floats, times: Floats) -> Path:
    """From `start` at `times[0]`."""
    if route := kernels.system.kind.route:
        return route.trajectory(kernels, start, times)
    system, run = kernels.system, kernels.start(np.zeros((0, 1)), times[:1], start[:, None])[0]
    if log := system.resets and ResetLog.empty(run.t):
        rtol = max(_FOR_RESETS * kernels.settings.rtol, _TIGHTEST)
        kernels = replace(kernels, settings=replace(kernels.settings, rtol=rtol))
    states, missed = np.full((system.size, len(times)), np.nan), np.zeros(system.size)
    states[:, 0] = start
    jumps = [Jumps(times[:0], states[:, :0], states[:, :0])]
    done, wasted, stiff = 1, 0.0, False
    while done < len(times) and wasted < kernels.settings.max_steps:
        chunk, method = times[done : done + _TIMES_PER_CALL], kernels.method(stiff)
        padded = chunk.take(np.arange(_TIMES_PER_CALL), mode="clip")[:, None]
        advance, was = partial(_advance, system, method), run
        run, log, stops, steps = kernels.run("trajectory", (run, log, padded), advance, alone=True)
        stops = jax.tree.map(np.transpose, take(stops, 0))
        made = stops.arrived | (stops.resets > 0)
        stops = select(stops, made)
        x, before, low, high = map(system.from_working, stops[1:5])
        reached = min(int(stops.arrived.sum()), len(chunk))
        states[:, done : done + reached] = x[:, stops.arrived][:, :reached]
        fired = np.repeat(np.arange(len(stops.t)), stops.resets.astype(int))
        jumps.append(Jumps(stops.t[fired], before[:, fired], x[:, fired]))
        last = np.hstack([system.from_working(was.w), x])[:, :-1]
        beyond = np.maximum(high - np.maximum(before, last), np.minimum(before, last) - low)
        missed = np.fmax(missed, beyond.max(axis=1, initial=0.0))
        done += reached
        wasted = 0 if reached else wasted + steps[0]
        stands = not made.any() and run.t[0] - was.t[0] < _STANDSTILL * (was.t[0] - times[0])
        if stiff and stands:
            run = run._replace(noise=louder(system, run))
        stiff |= not made.all()
        if not run.h[0] > 0 or not np.all(np.abs(system.from_working(run.w)) < limit.UNBOUNDED):
            break
    floor = np.where(system.is_positive & (run.noise > 0), 0.0, -np.inf)
    return Path(np.maximum(states, floor[:, None]), missed, join(jumps), run.h[0] == ZENO)


_Given = tuple[Integrator[Array], ResetLog[Array] | None, Array]


def _advance(
    system: System, method: str, shared: Shared, given: _Given
) -> tuple[Integrator[Array], ResetLog[Array] | None, _Stop[Array], Array]:
    """The run after as many stops as there are times, those stops, and the steps that they took."""
    (run, log, times), field = given, Field(system, shared.params, jnp.zeros(0))

    def step_towards(time: Array, progress: _Progress) -> _Progress:
        was, peak, steps, stop = progress
        size = limit.FORESIGHT * limit.SIZE_MEMORY * peak
        accuracy = Accuracy(shared.rtol, size, peak, run.noise, shared.max_step)
        trial = system.stepping.attempt(method, field, was, accuracy, time - was.t)
        now = take_towards(was, trial, time)
        resets = now.resets.count - was.resets.count if now.resets and was.resets else stop.resets
        w = choose(resets > 0, trial.arc.w1[0], now.w[0])
        low, high = jnp.minimum(stop.low, w), jnp.maximum(stop.high, w)
        stop = stop._replace(before=w, low=low, high=high, resets=resets)
        return _Progress(now, jnp.maximum(peak, system.magnitude(now.w[0])), steps + 1, stop)

    def set_out(now: Motion) -> _Stop[Array]:
        w = now.w[0]
        return _Stop(now.t, w, w, w, w, arrived=now.t < now.t, resets=jnp.zeros_like(now.t))

    def next_stop(
        carry: tuple[_Progress, Array], _: None
    ) -> tuple[tuple[_Progress, Array], _Stop[Array]]:
        progress, reached = carry
        time = times[reached]

        def going(progress: _Progress) -> Array:
            now, is_able = progress.motion, progress.steps < _STEPS_PER_CALL
            return (now.t < time) & is_able & (now.h > 0) & (progress.stop.resets == 0)

        progress = jax.lax.while_loop(going, partial(step_towards, time), progress)
        now = progress.motion._replace(w=system.on_simplices(progress.motion.w[0])[None])
        stop = progress.stop._replace(t=now.t, w=now.w[0], arrived=now.t >= time)
        return (progress._replace(motion=now, stop=set_out(now)), reached + stop.arrived), stop

    now = control.launch(field, run, run.w[None])._replace(resets=log)
    start = _Progress(now, run.peak, 0 * run.t, set_out(now)), jnp.zeros((), np.int32)
    ((now, peak, steps, _), _), stops = jax.lax.scan(next_stop, start, length=len(times))
    run = run._replace(t=now.t, h=now.h, w=now.w[0], peak=peak, sides=now.sides)
    return run, now.resets, stops, steps
