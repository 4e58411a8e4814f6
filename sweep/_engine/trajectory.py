"""One trajectory at given times, in the same coordinates and with the same solvers as a sweep."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import compiling, stepping
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.records import Values
from sweep._engine.stepping import Accuracy, Motion
from sweep._engine.survey import Start
from sweep._engine.system import Field, Shared, System

_TIMES_PER_CALL = 512
_STEPS_PER_CALL = 50_000


class _Run(NamedTuple):
    t: Values
    h: Values
    w: Values
    peak: Values
    longest_step: Values


def trajectory(kernels: Kernels, start: Values, times: Values) -> Values:
    """(state, time), from `start` at `times[0]`. NaN from where the solver cannot go on."""
    system, settings = kernels.system, kernels.settings
    x = start[:, None]
    w = system.to_working(x)
    first = kernels.survey(Start(np.zeros((0, 1)), w, x))
    longest = np.where(first.forcing_period > 0, first.forcing_period / 8, np.inf)
    run = _Run(times[:1], first.h, w, np.where(system.is_log, w, np.abs(w)), longest)
    shared = Shared(kernels.params, np.float64(settings.rtol))
    method = "explicit" if settings.method == "auto" else settings.method
    states = np.full((system.size, len(times)), np.nan)
    done, wasted = 1, 0
    while done < len(times) and wasted < settings.max_steps:
        chunk = times[done : done + _TIMES_PER_CALL]
        padded = np.pad(chunk, (0, _TIMES_PER_CALL - len(chunk)), mode="edge")
        args = (shared, run, padded, np.int32(len(chunk)))
        kernel, name = partial(_advance, system, method), f"trajectory {method} {system!r}"
        with compiling.numerics():
            result = compiling.executable(name, kernel, args, kernels.device)(*args)
        run, saved, reached = jax.tree.map(np.asarray, result)
        states[:, done : done + reached] = system.from_working(saved[:, :reached])
        done += int(reached)
        wasted = 0 if reached else wasted + _STEPS_PER_CALL
        if reached < len(chunk) and settings.method == "auto":
            method = "implicit"
        if not run.h[0] > 0 or not np.all(np.abs(system.from_working(run.w)) < limit.UNBOUNDED):
            break
    states[:, 0] = start
    return states


def _advance(
    system: System, method: str, shared: Shared, run: _Run, times: Array, count: Array
) -> tuple[_Run, Array, Array]:
    field = Field.of(system, shared.params, jnp.zeros((0, 1)))
    Carry = tuple[Motion, Array, Array, Array, Array]

    def step(carry: Carry) -> Carry:
        now, peak, saved, reached, steps = carry
        remaining, h = times[reached] - now.t, jnp.minimum(now.h, run.longest_step)
        lands = remaining <= h
        accuracy = Accuracy(shared.rtol, limit.FORESIGHT * limit.SIZE_MEMORY * peak, peak)
        trial = stepping.attempt(method, field, now, jnp.minimum(h, remaining), accuracy)
        arrived = lands & trial.accurate
        next_h = jnp.where(arrived, jnp.maximum(trial.next_h, now.h), trial.next_h)
        now = stepping.take(now, trial, trial.accurate, next_h)
        now = now._replace(t=jnp.where(arrived, times[reached], now.t))
        peak = jnp.maximum(peak, system.magnitude(now.w[:, 0]))
        return now, peak, saved.at[:, reached].set(now.w[:, 0, 0]), reached + arrived[0], steps + 1

    def going(carry: Carry) -> Array:
        return (carry[3] < count) & (carry[4] < _STEPS_PER_CALL) & (carry[0].h[0] > 0)

    w = run.w[:, None]
    motion = stepping.launch(field, run.t, run.h, w)
    start = (motion, run.peak, jnp.zeros((system.size, len(times))), jnp.int32(0), jnp.int32(0))
    now, peak, saved, reached, _ = jax.lax.while_loop(going, step, start)
    return run._replace(t=now.t, h=now.h, w=now.w[:, 0], peak=peak), saved, reached
