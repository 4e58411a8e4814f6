"""One adaptive step: its error, whether it stands, and the next one's length."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.branching import choose
from sweep._engine.stepping import impulses, state_events, time_events
from sweep._engine.stepping.dense import Arc
from sweep._engine.system.field import Field
from sweep._engine.system.switches import FREE
from sweep._engine.system.system import System

_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0
_RESPONSE, _MEMORY = 0.085, 0.02
_NEGLIGIBLE, _HOPELESS = 1e-16, 1e16
STEPS_PER_FORCING = 8
_NOISE = 1e-11
_OVERSHOOT = 0.03
"""Times the root of `rtol`, the share of a step by which it may pass a switching surface."""


class Switches(NamedTuple):
    sides: Array
    cut: Array
    """The length of the next step, if it must end on a surface."""
    close_by: Array
    """Whether the last step ended at a surface."""


class Motion(NamedTuple):
    """A trajectory, and copies that start beside it and take the steps chosen for it."""

    t: Array
    h: Array
    w: Array
    """(copy, state), with the trajectory itself first."""
    slope: Array
    excess: Array
    """The logarithm of the last step's squared error, relative to what was allowed."""
    switches: Switches | None

    @property
    def sides(self) -> Any:
        return self.switches and self.switches.sides


class Accuracy(NamedTuple):
    rtol: Array
    size: Array
    peak: Array
    max_step: Array


class Trial(NamedTuple):
    """A step that has been computed but not yet taken."""

    h: Array
    arc: Arc
    slope: Array
    accurate: Array
    """Whether it may be taken."""
    excess: Array
    next_h: Array
    lands: Array
    """Whether it ends at the time that was asked for."""
    switches: Switches | None = None
    log_stretch: Array | float = 0.0
    jumped: Array | None = None
    """The state after any jump at the end of the step, in a model that has jumps."""

    @property
    def end(self) -> Array:
        return self.arc.w1 if self.jumped is None else self.jumped

    def around_jump(self) -> list[Array]:
        """Both sides of it, which may each be an extreme."""
        return [] if self.jumped is None else [self.arc.w1, self.jumped]


def longest_step(max_step: Array, forcing_period: Array) -> Array:
    return jnp.minimum(max_step, forcing_period / STEPS_PER_FORCING)


def launch(field: Field, t: Array, h: Array, w: Array, sides: Array | None) -> Motion:
    switches = None
    if sides is not None:
        sides = state_events.held_sides(field.on(sides, 1 / h), t, w[0])
        switches = Switches(sides, jnp.full_like(h, jnp.inf), jnp.zeros((), bool))
    still = field.system.discrete
    slope = jnp.zeros_like(w) if still else field.on(sides, 1 / h).slope_of_copies(t, w)
    return Motion(t, h, w, slope, jnp.full((), -1.0, float), switches)


def attempt(
    method: str, field: Field, now: Motion, accuracy: Accuracy, remaining: Array | None = None
) -> Trial:
    """Try a step, and choose the next one from its error.

    With `remaining`, time matters: the step ends there at the latest, and passes over no pulse.
    """
    if field.system.discrete:
        assert remaining is not None
        return _iteration(field, now, remaining)
    # diffrax takes half a second to import, which a run of stored kernels need not pay.
    from sweep._engine.stepping.driving import step

    wished = jnp.minimum(now.h, accuracy.max_step)
    h, hops, lands = _length(field, now, wished, remaining)
    if pulsed := field.system.jumps is not None and remaining is not None:
        timetable = impulses.timetable(field, now.t)
        h = timetable.cut(h)
        lands = h + 2 * timetable.slack >= remaining
    field = field.on(now.sides, 1 / wished)
    new = step(method, field, now.t, h, now.w, now.slope, accuracy.size)
    square = _squared_error(field.system, now.w[0], new.w[0], new.error[0], accuracy)
    accurate, excess, growth = _verdict_on_error(square, now.excess)
    trial = Trial(
        h, Arc(now.w, new.w, new.k0, new.k1), new.slope, accurate, excess, h * growth, lands
    )
    if remaining is None and now.switches is None:
        return trial
    # A step that was cut short says nothing against the length that was wished for.
    cut_short = accurate & (h < wished)
    trial = trial._replace(
        next_h=jnp.where(cut_short, jnp.maximum(trial.next_h, wished), trial.next_h)
    )
    still = Arc(now.w, now.w, jnp.zeros_like(now.w), jnp.zeros_like(now.w))
    hop = trial._replace(arc=still, accurate=hops, excess=now.excess, next_h=wished)
    trial, restarts = choose(hops, hop, trial), hops
    if now.switches is not None:
        slack = _OVERSHOOT * jnp.sqrt(accuracy.rtol) * wished
        trial, restarts = _at_surfaces(field, now, trial, slack), hops
        restarts |= (trial.switches.sides != now.sides).any()  # type: ignore[union-attr]
        field = field.on(trial.switches.sides, field.pull)  # type: ignore[union-attr]
    if pulsed:
        due = timetable.due(h) & trial.accurate
        trial, restarts = _with_impulses(field, now, trial, due), restarts | due.any()
        field = field.on(trial.switches and trial.switches.sides, field.pull)
    # The slope at the end of the step was that of the field before the switch.
    slope = jax.lax.cond(
        restarts, lambda: field.slope_of_copies(now.t + h, trial.end), lambda: trial.slope
    )
    return trial._replace(slope=slope)


def _iteration(field: Field, now: Motion, remaining: Array) -> Trial:
    jump, zero = impulses.iterate(field, now.t, now.w), jnp.zeros_like(now.w)
    next_h, one = jnp.where(jump.stands, 1.0, jump.fault), jnp.ones_like(now.h)
    arc = Arc(now.w, now.w, zero, zero)
    return Trial(
        one, arc, now.slope, jump.stands, now.excess, next_h, remaining < 1.5, jumped=jump.w
    )


def _with_impulses(field: Field, now: Motion, trial: Trial, due: Array) -> Trial:
    jump, switches = impulses.apply(field, now.t + trial.h, trial.arc.w1, due), trial.switches
    if switches is not None:  # a jump may cross any surface
        anew = field.on(jnp.full_like(switches.sides, FREE), field.pull)
        sides = state_events.held_sides(anew, now.t + trial.h, jump.w[0])
        switches = switches._replace(sides=jnp.where(due.any(), sides, switches.sides))
    ended, ends = now.h <= 0, due.any() & ~jump.stands
    return trial._replace(
        accurate=trial.accurate & ~ends & ~ended,
        next_h=jnp.where(ended, now.h, jnp.where(ends, jump.fault, trial.next_h)),
        switches=switches,
        log_stretch=trial.log_stretch + jump.log_stretch,
        jumped=jump.w,
    )


def take(now: Motion, trial: Trial, taken: Array, next_h: Array) -> Motion:
    pick, switches = partial(jax.lax.select, taken), trial.switches
    return Motion(
        pick(now.t + trial.h, now.t),
        next_h,
        pick(trial.end, now.w),
        pick(trial.slope, now.slope),
        pick(trial.excess, now.excess),
        switches and switches._replace(sides=pick(switches.sides, now.sides)),
    )


def _length(field: Field, now: Motion, h: Array, remaining: Array | None) -> tuple[Array, Any, Any]:
    """The step's length, whether it only hops over a jump in time, and whether it lands."""
    if now.switches is not None:
        h = jnp.minimum(h, now.switches.cut)
    if remaining is None:
        return h, np.False_, np.False_
    h, hops = jnp.where(remaining <= 1.01 * h, jnp.maximum(remaining, 1e-16 * h), h), np.False_
    if field.system.equations.graph.signals:
        h, hops = time_events.safe_step(field, now.t, h)
    return h, hops, h >= remaining


def _at_surfaces(field: Field, now: Motion, trial: Trial, slack: Array) -> Trial:
    assert now.switches is not None
    met = state_events.after_step(field, now.t, trial.h, trial.arc, trial.accurate, slack)
    retakes = met.cut < jnp.inf
    close_by = retakes | (now.switches.cut < jnp.inf) | (met.sides != now.sides).any()
    return trial._replace(
        arc=trial.arc._replace(w1=met.w),
        accurate=trial.accurate & ~retakes,
        next_h=jnp.where(retakes, now.h, trial.next_h),
        switches=Switches(met.sides, met.cut, close_by),
        log_stretch=met.log_stretch,
    )


def _squared_error(system: System, w0: Array, w1: Array, error: Array, accuracy: Accuracy) -> Array:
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
    floor = jnp.maximum(floor, limit.UNTRACKED / accuracy.rtol)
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
