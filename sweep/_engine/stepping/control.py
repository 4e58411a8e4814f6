"""One adaptive step: its error, whether it stands, and the next one's length."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY
from sweep._engine.stepping.dense import Arc
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0
_RESPONSE, _MEMORY = 0.085, 0.02
_NEGLIGIBLE, _HOPELESS = 1e-16, 1e16
_STEPS_PER_FORCING = 8


class Motion(NamedTuple):
    """A trajectory, and copies that start beside it and take the steps chosen for it."""

    t: Array
    h: Array
    w: Array
    """(copy, state), with the trajectory itself first."""
    slope: Array
    excess: Array
    """The logarithm of the last step's squared error, relative to what was allowed."""


class Accuracy(NamedTuple):
    rtol: Array
    size: Array
    peak: Array


class Trial(NamedTuple):
    """A step that has been computed but not yet taken."""

    h: Array
    arc: Arc
    slope: Array
    accurate: Array
    excess: Array
    next_h: Array


def launch(field: Field, t: Array, h: Array, w: Array) -> Motion:
    return Motion(t, h, w, field.slope_of_copies(t, w), jnp.full((), -1.0, float))


def attempt(method: str, field: Field, now: Motion, h: Array, accuracy: Accuracy) -> Trial:
    """Try a step of length `h`, and choose the next one from its error."""
    # diffrax takes half a second to import, which a run of stored kernels need not pay.
    from sweep._engine.stepping.driving import step

    new = step(method, field, now.t, h, now.w, now.slope, accuracy.size)
    error = new.error[0] / _allowance(field.system, now.w[0], new.w[0], accuracy)
    square = (error @ error) * (1 / (field.system.size * accuracy.rtol**2))
    accurate, excess, growth = _verdict_on_error(square, now.excess)
    return Trial(h, Arc(now.w, new.w, new.k0, new.k1), new.slope, accurate, excess, h * growth)


def take(now: Motion, trial: Trial, taken: Array, next_h: Array) -> Motion:
    pick = partial(jax.lax.select, taken)
    return Motion(
        pick(now.t + trial.h, now.t),
        next_h,
        pick(trial.arc.w1, now.w),
        pick(trial.slope, now.slope),
        pick(trial.excess, now.excess),
    )


def forced_step(h: Array, remaining: Array, period: Array) -> tuple[Array, Array]:
    """A step that resolves the forcing and stops at its next period; and whether it gets there."""
    h = jnp.minimum(h, period / _STEPS_PER_FORCING)
    lands = remaining <= 1.01 * h
    return jnp.where(lands, remaining, h), lands


def _allowance(system: System, w0: Array, w1: Array, accuracy: Accuracy) -> Array:
    """The error allowed in each state, in units of `rtol`."""
    depth = jnp.where(w0 > limit.ABSENT / 2, accuracy.peak, 0.0) - w0
    of_log = 1 + jnp.maximum(depth, 0.0) * (1 / limit.DEPTH_PER_ERROR)
    floor = jnp.where(system.is_positive, TINY / limit.TIGHTEST_RTOL, accuracy.size)
    size = jnp.maximum(floor, jnp.maximum(jnp.abs(w0), jnp.abs(w1)))
    # A state that has never left zero has no size to measure its first step against.
    of_linear = jnp.where((w0 == 0) & (accuracy.size == 0), jnp.inf, size)
    return jnp.where(system.is_log, of_log, of_linear)


@jax.jit
def _verdict_on_error(square: Array, last_excess: Array) -> tuple[Array, Array, Array]:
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
