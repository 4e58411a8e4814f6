"""One adaptive step for every lane: its error, whether it stands, and the next one's length."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.linalg import TINY, sum_of
from sweep._engine.system import Field, System

_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0
_RESPONSE, _MEMORY = 0.085, 0.02
_NEGLIGIBLE = 1e-16
_STEPS_PER_FORCING = 8


class Motion(NamedTuple):
    """Trajectories in flight. A lane's copies all take the steps chosen for copy 0."""

    t: Array
    h: Array
    w: Array
    """(state, copy, lane)"""
    slope: Array
    excess: Array
    """The logarithm of the last step's squared error, relative to what was allowed."""


class Accuracy(NamedTuple):
    rtol: Array
    size: Array
    peak: Array


class Arc(NamedTuple):
    """The cubic through one step's ends, with increments `k0` and `k1` as its end slopes."""

    w0: Array
    w1: Array
    k0: Array
    k1: Array

    def base(self) -> "Arc":
        return Arc(*(part[:, 0] for part in self))

    def _coefficients(self) -> tuple[Array, Array]:
        chord = self.w1 - self.w0
        return 3 * chord - 2 * self.k0 - self.k1, self.k0 + self.k1 - 2 * chord

    def at(self, fraction: Array | float) -> Array:
        square, cube = self._coefficients()
        return self.w0 + fraction * (self.k0 + fraction * (square + fraction * cube))

    def tangent(self, fraction: Array) -> Array:
        square, cube = self._coefficients()
        return self.k0 + fraction * (2 * square + 3 * fraction * cube)

    def turning_fraction(self) -> Array:
        """Where each state turns inside the step, or 1 if it does not."""
        square, cube = self._coefficients()
        root = jnp.sqrt(jnp.abs(square**2 - 3 * cube * self.k0))
        fraction = self.k0 / (jnp.where(self.k0 > 0, root, -root) - square)
        return fence(jnp.where(self.k0 * self.k1 < 0, fraction, 1.0))


class Trial(NamedTuple):
    """A step that has been computed but not yet taken."""

    h: Array
    arc: Arc
    slope: Array
    accurate: Array
    excess: Array
    next_h: Array


def area(system: System, trial: Trial) -> Array:
    """The integral of each copy's physical state over the step, by a rule exact for quintics."""
    arc, is_log = trial.arc, system.is_log[..., None]

    def physical(w: Array) -> Array:
        # The copies are so close that one exponential serves them all.
        base = fence(system.physical(w[:, :1]))
        return jnp.where(is_log, base * (1 + (w - w[:, :1])), w)

    x0, middle, x1 = map(physical, (arc.w0, fence(arc.at(0.5)), arc.w1))
    lean = jnp.where(is_log, x0 * arc.k0 - x1 * arc.k1, arc.k0 - arc.k1)
    return trial.h * ((7 / 30) * (x0 + x1) + (16 / 30) * middle + (1 / 60) * lean)


def attempt(method: str, field: Field, now: Motion, h: Array, accuracy: Accuracy) -> Trial:
    """Try a step of length `h`, and choose the next one from its error."""
    # diffrax takes half a second to import, which a run of stored kernels need not pay.
    from sweep._engine.driving import step

    w1, error, k0, k1, slope = step(method, field, now.t, h, now.w, now.slope, accuracy.size)
    arc = Arc(now.w, w1, k0, k1)
    allowed = _allowance(field.system, arc.base(), accuracy)
    square = sum_of((error[i, 0] / most) ** 2 for i, most in enumerate(allowed))
    square = square * (1 / (field.system.size * accuracy.rtol**2))
    # A proportional-integral rule, in float32: a float64 power would cost as much as the step.
    excess = fence(jnp.log(jnp.maximum(square.astype(jnp.float32), _NEGLIGIBLE)))
    accurate = excess <= 0
    growth = _SAFETY * jnp.exp(jnp.where(accurate, _MEMORY * now.excess, 0) - _RESPONSE * excess)
    growth = jnp.where(growth > _SHRINK, jnp.minimum(growth, _GROW), _SHRINK)
    return Trial(h, arc, slope, accurate, excess, h * growth.astype(h.dtype))


def launch(field: Field, t: Array, h: Array, w: Array) -> Motion:
    return Motion(t, h, w, field.slope(t, w), jnp.full(t.shape, -1.0, jnp.float32))


def take(now: Motion, trial: Trial, taken: Array, next_h: Array) -> Motion:
    return Motion(
        jnp.where(taken, now.t + trial.h, now.t),
        next_h,
        jnp.where(taken, trial.arc.w1, now.w),
        jnp.where(taken, trial.slope, now.slope),
        jnp.where(taken, trial.excess, now.excess),
    )


def forced_step(h: Array, remaining: Array, period: Array) -> tuple[Array, Array]:
    """A step that resolves the forcing and stops at its next period; and whether it gets there."""
    h = jnp.minimum(h, period / _STEPS_PER_FORCING)
    lands = remaining <= 1.01 * h
    return jnp.where(lands, remaining, h), lands


def _allowance(system: System, arc: Arc, accuracy: Accuracy) -> list[Array]:
    """The error allowed in each state, in units of `rtol`."""

    def log(i: int) -> Array:
        depth = jnp.where(arc.w0[i] > limit.ABSENT / 2, accuracy.peak[i], 0) - arc.w0[i]
        return 1 + jnp.maximum(depth, 0) * (1 / limit.DEPTH_PER_ERROR)

    def linear(i: int) -> Array:
        floor = TINY / limit.TIGHTEST_RTOL if system.populations[i] else accuracy.size[i]
        size = jnp.maximum(floor, jnp.maximum(jnp.abs(arc.w0[i]), jnp.abs(arc.w1[i])))
        # A state that has never left zero has no size to measure its first step against.
        return jnp.where((arc.w0[i] == 0) & (accuracy.size[i] == 0), jnp.inf, size)

    return [log(i) if is_log else linear(i) for i, is_log in enumerate(system.logs)]
