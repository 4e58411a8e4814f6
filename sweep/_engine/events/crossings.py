"""End a step where the trajectory first meets a threshold of a reset's condition.

Each guard is followed through the step as a cubic, so that a graze between its ends is seen too.
The step's interpolant is as accurate as the solver only near those ends. So a crossing there cuts
the step short, and one further inside has it taken again, to end just past the crossing. A near
miss is looked at again in the same way.

Each copy's arc is cut where that copy meets the threshold, a little before or after the trajectory.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.branching import choose
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import ZENO, Accuracy, Motion, Trial
from sweep._engine.system.conditions import Reading
from sweep._engine.system.field import Field
from sweep._engine.thresholds import STEPS_BETWEEN_RESETS

_NEAR_MISS = 0.03
"""Of a guard's swing in the step. Nearer than this, its cubic may be on the wrong side."""
_LONGEST_RETAKE = 0.985
"""Of the step. A longer one could be stretched to the same end again."""
_ROUNDING = 1e-14
_MOST_ITERATIONS = 80


class _Meeting(NamedTuple):
    fraction: Array
    """Of the step, to the first crossing or near miss. Otherwise 1."""
    crosses: Array
    lateness: Array
    """For each copy, the share of the step by which it crosses before the trajectory does."""
    margin: Array
    blur: Array
    """For each guard, the share of the step that it takes to cross, if it is the one that does."""
    chatters: Array
    """Whether the state turned back before it had left a threshold by more than rounding."""


class Crossings:
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, None]:
        return h, None

    def act(self, field: Field, now: Motion, trial: Trial, note: None, accuracy: Accuracy) -> Trial:
        assert now.resets is not None
        size = jnp.where(field.system.is_positive, 0.0, accuracy.size)
        unit = jnp.where(field.system.is_log, 1.0, jnp.maximum(size, jnp.abs(now.w[0])))
        has_length = trial.accurate & ~trial.restarts
        met = _meeting(field, now.t, trial.h, trial.arc, unit, has_length)
        edge = jnp.sqrt(jnp.sqrt(accuracy.rtol))
        retakes = (met.fraction > edge) & (met.fraction < 1 - edge)
        cuts = met.crosses & ~retakes
        h = jnp.where(cuts, met.fraction * trial.h, trial.h)
        shorter = jnp.minimum(met.fraction * (1 + edge / 2), _LONGEST_RETAKE) * trial.h
        is_recent = now.t - now.resets.last < now.resets.gap
        longest = jnp.where(is_recent, now.resets.gap / STEPS_BETWEEN_RESETS, np.inf)
        zeno = met.chatters & is_recent
        next_h = jnp.where(retakes, shorter, jnp.minimum(trial.next_h, longest))
        return trial._replace(
            h=h,
            arc=choose(cuts, trial.arc.until(met.fraction - met.lateness[:, None]), trial.arc),
            accurate=trial.accurate & ~retakes & ~zeno,
            next_h=jnp.where(zeno, ZENO, next_h),
            left=trial.left if isinstance(trial.left, float) else trial.left + (trial.h - h),
            restarts=trial.restarts | cuts,
            resets=now.resets._replace(margin=jnp.minimum(now.resets.margin, met.margin)),
            lateness=jnp.where(cuts, met.lateness * trial.h, 0.0),
            on_threshold=cuts,
            blur=jnp.where(cuts, met.blur * trial.h, 0.0),
        )


def _moving(field: Field, t: Array, w: Array, dt: Array, dw: Array) -> tuple[Reading, Array]:
    """The conditions, and the change in each guard for a small move."""

    def guards(t: Array, w: Array) -> tuple[Array, Reading]:
        reading = field.conditions(t, w)
        return reading.guards, reading

    _, change, reading = jax.jvp(guards, (t, w), (dt, dw), has_aux=True)
    return reading, change


@jax.jit
def _meeting(field: Field, t: Array, h: Array, arc: Arc, unit: Array, counts: Array) -> _Meeting:
    """`unit` is what each state's errors are measured against."""
    base, one = arc.base(), jnp.ones_like(h)
    start, k0 = _moving(field, t, base.w0, h, base.k0)
    end, k1 = _moving(field, t + h, base.w1, h, base.k1)
    flips = start.sides != end.sides
    nothing = _Meeting(
        one, one < 0, jnp.zeros(len(arc.w0)), one * np.inf, jnp.zeros_like(k0), one < 0
    )

    def looked_into() -> _Meeting:
        # Each path starts at or below zero, and crosses upwards.
        sign = jnp.where(start.sides, -1.0, 1.0)
        path = Arc(*(sign * part for part in (start.guards, end.guards, k0, k1)))
        turn = path.turning_fraction()
        peaks, top = (turn < 1) & (path.k0 > 0), path.at(turn)
        grazes = peaks & (top > 0)
        low, high = jnp.where(peaks | (turn == 1), 0.0, turn), jnp.where(grazes, turn, 1.0)
        before, after = jnp.where(low > 0, top, path.w0), jnp.where(grazes, top, path.w1)
        guess = low + (high - low) * jnp.where(before < after, before / (before - after), 0.5)
        for _ in range(2):  # on the cubic, which is cheaper than the guard itself
            better = guess - path.at(guess) / path.tangent(guess)
            guess = jnp.where((better > low) & (better < high), better, guess)

        def crossing(j: Array) -> tuple[Array, Array]:
            own = np.arange(len(turn)) == j
            pick = partial(_picked, own)
            search = _Search(
                pick(low), pick(high), pick(guess), 0 * h, 0 * h, pick(crossed * one) > 0
            )
            found = _root(field, t, h, base, own * sign, pick(-path.w0), search)
            return jnp.where(found.rate != 0, found.high, np.inf), found.rate

        crossed = flips | grazes
        roots, rates = jax.lax.map(crossing, jnp.arange(len(turn)))
        roots = jnp.where(flips, jnp.minimum(roots, 1.0), roots)
        first = np.arange(len(turn)) == roots.argmin()
        swing = jnp.abs(path.k0) + jnp.abs(path.k1)
        missed = jnp.where(peaks & (roots > 1) & (top > -_NEAR_MISS * swing), turn, 1.0).min()
        crosses = roots.min() <= 1
        fraction = jnp.where(crosses, roots.min(), missed)

        direction = unit * linalg.generic_direction(len(unit))
        error = jnp.abs(_moving(field, t, base.w0, 0 * h, direction)[1])
        # How far past the threshold the guard would have gone, had nothing happened there.
        depth = jnp.where(first & (path.k1 < path.k0), rates**2 / (2 * (path.k0 - path.k1)), np.inf)
        margins = jnp.where(roots <= 1, depth, jnp.where(peaks & (turn <= fraction), -top, np.inf))
        return _Meeting(
            fraction,
            crosses,
            _lateness(field, t, h, arc, fraction, first * sign, _picked(first, rates)),
            jnp.where(error > 0, jnp.abs(margins) / error, np.inf).min(),
            jnp.where(first & (rates > 0), start.blurs / rates, 0.0),
            (peaks & (roots > 1) & (-path.w0 < 2 * start.blurs)).any(),
        )

    return jax.lax.cond(counts & (flips | (k0 * k1 < 0)).any(), looked_into, lambda: nothing)


def _picked(weights: Array, values: Array) -> Array:
    return jnp.where(weights != 0, weights * values, 0.0).sum(axis=-1)


class _Search(NamedTuple):
    low: Array
    high: Array
    guess: Array
    rate: Array
    """The guard's, at `high`. Zero until a point past the threshold has been seen."""
    iterations: Array
    goes_on: Array


def _root(
    field: Field, t: Array, h: Array, arc: Arc, signs: Array, distance: Array, search: _Search
) -> _Search:
    """Newton's method within a bracket, for a point past the threshold by little over rounding.

    `signs` picks a guard and makes it rise. It starts `distance` short of the threshold.
    """

    def improved(was: _Search) -> _Search:
        at = was.guess
        reading, rates = _moving(field, t + at * h, arc.at(at), h, arc.tangent(at))
        guard, rate = _picked(signs, reading.guards), _picked(signs, rates)
        width = _picked(jnp.abs(signs), reading.blurs) + _ROUNDING * distance + linalg.TINY**0.5
        past = guard > width / 8
        low, high = jnp.where(past, was.low, at), jnp.where(past, at, was.high)
        newton = at + (width / 2 - guard) / rate
        found = (past & (guard < width)) | (high - low <= _ROUNDING * high / 16)
        return _Search(
            low,
            high,
            jnp.where((newton > low) & (newton < high), newton, (low + high) / 2),
            jnp.where(past, jnp.where(rate > 0, rate, np.inf), was.rate),
            was.iterations + 1,
            ~found & (was.iterations < _MOST_ITERATIONS),
        )

    return jax.lax.while_loop(lambda search: search.goes_on, improved, search)


def _lateness(
    field: Field, t: Array, h: Array, arc: Arc, fraction: Array, signs: Array, rate: Array
) -> Array:
    """By a Newton step at the trajectory's `rate`, and then a secant step for each copy."""
    if len(arc.w0) == 1:
        return jnp.zeros(1)

    def excess(late: Array) -> Array:
        at = fraction - late
        read = jax.vmap(lambda t, copy: _picked(signs, field.conditions(t, copy).guards))
        guards = read(t + at * h, arc.at(at[:, None]))
        return guards - guards[0]

    before = excess(jnp.zeros(len(arc.w0)))
    late = jnp.where(rate > 0, before / rate, 0.0)
    after = excess(late)
    return jnp.where(jnp.abs(after) < jnp.abs(before) / 2, late * before / (before - after), late)
