"""One adaptive step: its error, whether it stands, and the next one's length."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.events.event import events_of
from sweep._engine.events.switches import on_surfaces
from sweep._engine.records import Integrator, ResetLog
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0
_RESPONSE, _MEMORY = 0.085, 0.02
_NEGLIGIBLE, _HOPELESS = 1e-16, 1e16
_NOISE = 1e-11


def launch(field: Field, at: Integrator[Array], w: Array) -> Motion:
    """Set the copies `w` going from an integrator."""
    surfaces = on_surfaces(field, at, w[0])
    slope = field.on(surfaces and surfaces.sides, 1 / at.h).slope_of_copies(at.t, w)
    resets = ResetLog.empty(at.t) if field.system.resets else None
    return Motion(at.t, at.h, w, slope, jnp.full((), -1.0, float), surfaces, resets)


def attempt(
    method: str, field: Field, now: Motion, accuracy: Accuracy, remaining: Array | None
) -> Trial:
    """Try a step as far as the next event, let the events act, and choose the next length."""
    h = wished = accuracy.wished(now)
    if remaining is not None:
        h = jnp.where(remaining <= 1.01 * h, jnp.maximum(remaining, 1e-16 * h), h)
    events, notes = events_of(field.system, timed=remaining is not None), []
    for event in events:
        h, note = event.cut(field, now, h)
        notes.append(note)
    field = field.on(now.sides, 1 / wished)
    trial = _runge_kutta(method, field, now, h, accuracy)
    if remaining is not None:
        trial = trial._replace(left=remaining - h)
    if h is not wished:
        # A step that was cut short says nothing against the length that was wished for.
        least = jnp.where(trial.accurate & (h < wished), wished, 0.0)
        trial = trial._replace(next_h=jnp.maximum(trial.next_h, least))
    for event, note in zip(events, notes, strict=True):
        trial = event.act(field, now, trial, note, accuracy)
    return _with_new_slope(field, now.t + trial.h, trial) if events else trial


def _runge_kutta(method: str, field: Field, now: Motion, h: Array, accuracy: Accuracy) -> Trial:
    # diffrax takes half a second to import, which a run of stored kernels need not pay.
    from sweep._engine.stepping.driving import step

    new = step(method, field, now.t, h, now.w, now.slope, accuracy.size)
    square = squared_error(field.system, now.w[0], new.w[0], new.error[0], accuracy)
    accurate, excess, growth = verdict_on_error(square, now.excess)
    return Trial(h, Arc(now.w, new.w, new.k0, new.k1), new.slope, accurate, excess, h * growth)


def _with_new_slope(field: Field, t: Array, trial: Trial) -> Trial:
    """The slope at the end of the step was that of the field before its events."""
    field = field.on(trial.surfaces and trial.surfaces.sides, field.pull)
    slope = jax.lax.cond(
        trial.restarts, lambda: field.slope_of_copies(t, trial.end), lambda: trial.slope
    )
    return trial._replace(slope=slope)


def squared_error(system: System, w0: Array, w1: Array, error: Array, accuracy: Accuracy) -> Array:
    """Relative to what is allowed: `rtol`, or less where the trajectory hardly moves."""
    per_unit = 1 / _allowance(system, w0, w1, accuracy)
    error, motion = error * per_unit, (w1 - w0) * per_unit
    slow = motion @ motion * limit.ERROR_PER_MOTION**2 + system.size * _NOISE**2
    # As a reciprocal, which is ready before the error is.
    return error @ error * (1 / jnp.minimum(system.size * accuracy.rtol**2, slow))


def _allowance(system: System, w0: Array, w1: Array, accuracy: Accuracy) -> Array:
    """The error allowed in each state, in units of `rtol`."""
    depth = jnp.where(w0 > limit.ABSENT / 2, accuracy.peak, 0.0) - w0
    of_log = 1 + jnp.maximum(depth, 0.0) * (1 / limit.DEPTH_PER_ERROR)
    floor = jnp.where(system.is_positive, 0.0, accuracy.size)
    floor = jnp.maximum(floor, jnp.maximum(accuracy.noise, limit.UNTRACKED / accuracy.rtol))
    size = jnp.maximum(floor, jnp.maximum(jnp.abs(w0), jnp.abs(w1)))
    # A state that has never left zero has no size to measure its first step against.
    of_linear = jnp.where((w0 == 0) & (accuracy.size == 0), jnp.inf, size)
    return jnp.where(system.is_log, of_log, of_linear)


@jax.jit
def verdict_on_error(square: Array, last_excess: Array) -> tuple[Array, Array, Array]:
    """Whether a step stands, its `excess`, and a proportional-integral rule's factor for the next.

    Every step waits for this one, so its logarithm and its exponential are rough and quick.
    """
    accurate = square <= 1
    excess = _rough_log(jnp.where(square < _HOPELESS, jnp.maximum(square, _NEGLIGIBLE), _HOPELESS))
    exponent = jnp.where(accurate, _MEMORY * last_excess, 0.0) - _RESPONSE * excess
    growth = _SAFETY * (1 + exponent * (1 / 16)) ** 16
    return accurate, excess, jax.lax.clamp(_SHRINK, growth, _GROW)


def _rough_log(x: Array) -> Array:
    """A float's bits, read as an integer, rise as its logarithm does, to within 0.06."""
    bits = jax.lax.bitcast_convert_type(x.astype(np.float32), np.int32)
    return (bits.astype(float) - 127 * 2**23) * (math.log(2) / 2**23)
