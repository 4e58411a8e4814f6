"""A window of a trajectory, and what its returns to a section show.

The section is a level of the state that swings most, or under forcing the end of each period. A leg
runs from one crossing to the next. Its mark holds the state at its end, the earlier states that act
there, and the leg's length, extremes and means. A history repeats if marks do, at even intervals,
for longer than the longest delay.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import thresholds as limit
from sweep._engine.branching import choose
from sweep._engine.delays.field import DelayField, columns
from sweep._engine.delays.system import DelaySystem
from sweep._engine.linalg import TINY, reciprocal

_GOLDEN = 0.6180339887
_LEVELS, _REARMED = (0.35, 0.65), 0.05
"""Shares of a state's range: where the section may lie, and the fall below it between crossings."""
_EFOLDS_PER_UNIT = 4.0
_EVEN = 3.0
"""Times the relative miss of a close return: how much the intervals between them may differ."""
_NEAR = 10.0


class Stretch(NamedTuple, Generic[A]):
    """What has been seen since a time. Extremes are in working coordinates."""

    since: A
    low: PerState[A]
    high: PerState[A]
    area: PerState[A]

    @staticmethod
    def at(t: Array, w: Array) -> "Stretch[Array]":
        return Stretch(t, w, w, jnp.zeros_like(w))


def joined(first: Stretch[Array], second: Stretch[Array]) -> Stretch[Array]:
    low, high = jnp.minimum(first.low, second.low), jnp.maximum(first.high, second.high)
    return Stretch(first.since, low, high, first.area + second.area)


def size_of(system: DelaySystem, seen: Stretch[Array]) -> Array:
    """Each state's largest magnitude."""
    return jnp.where(system.is_log, seen.high, jnp.maximum(jnp.abs(seen.low), jnp.abs(seen.high)))


def efolds(system: DelaySystem, size: Array) -> Array:
    return jnp.where(system.is_log, size, jnp.log(size + TINY))


def unit_of(system: DelaySystem, size: Array, peak: Array) -> Array:
    """What each state's changes are measured against."""
    is_amount = system.is_positive | system.is_population
    linear = jnp.where(is_amount, size, jnp.maximum(size, limit.SIZE_MEMORY * peak))
    return jnp.where(system.is_log, 1.0, linear)


class Gauge(NamedTuple):
    """How one window measures, as the window before it suggests."""

    size: Array
    leaving: Array
    """Populations that are absent, or negligible and falling."""
    weight: Array
    span: Array
    """The widest weighted range of a state, up to 1."""
    across: Array
    """1 for the state whose level is the section."""
    level: Array
    rearmed: Array

    @classmethod
    def after(
        cls, system: DelaySystem, seen: Stretch[Array], peak: Array, leaving: Array, number: Array
    ) -> "Gauge":
        size, reach = size_of(system, seen), seen.high - seen.low
        unit = unit_of(system, size, peak)
        unit = jnp.where(system.is_log, jnp.maximum(1.0, reach / _EFOLDS_PER_UNIT), unit)
        weight = jnp.where(leaving | ~system.is_counted, 0.0, reciprocal(unit))
        across = (np.arange(system.size) == (reach * weight).argmax()) * 1.0
        # It moves from window to window, so that no level that grazes the orbit is kept.
        share = _LEVELS[0] + (_LEVELS[1] - _LEVELS[0]) * (number * _GOLDEN % 1)
        level = across @ (seen.low + share * reach)
        span = jnp.minimum((reach * weight).max(), 1.0)
        return cls(size, leaving, weight, span, across, level, level - _REARMED * (across @ reach))


class Mark(NamedTuple):
    t: Array
    figures: tuple[Array, ...]
    """Weighted, so that their differences can be compared."""
    growth: Array
    """The tangent's e-folds by then, if it was renormalised there."""


class Returns(NamedTuple):
    crossings: Array
    anchor: Mark
    """That of the window's first whole leg."""
    closes: Array
    """How many crossings have come back to the anchor."""
    nears: Array
    """How many have nearly done so."""
    is_even: Array
    drift: Array
    """The largest miss among those that came back."""
    passed: Array
    """The least miss among the others."""
    loop: Stretch[Array]
    """Since the anchor, or the last return to it."""
    last_loop: Stretch[Array]
    first_size: Array
    earlier_size: Array
    """With `first_size`, in e-folds: each state's in the first loop, and in the last but one."""

    @property
    def period(self) -> Array:
        return self.loop.since - self.last_loop.since

    def are_promising(self, t: Array) -> Array:
        return (self.closes > 0) & self.is_even & (t - self.loop.since < 1.1 * self.period)


def closeness(rtol: Array) -> Array:
    """The miss, as a share of the span, within which a return is close."""
    return limit.closed(rtol) / 10


def mark_of(
    field: DelayField, gauge: Gauge, leg: Stretch[Array], t: Array, w: Array, lagged: Array
) -> tuple[Array, ...]:
    system, weight = field.system, gauge.weight
    typical = jnp.where(system.is_log, system.physical(gauge.size), 1.0)
    mean = leg.area / (t - leg.since) * reciprocal(typical)
    earlier = lagged * columns(weight, system.delays.states)
    length = jnp.log(t - leg.since)[None] * gauge.span / _EVEN
    return w * weight, earlier, leg.low * weight, leg.high * weight, mean * weight, length


def after_crossing(
    system: DelaySystem, was: Returns, gauge: Gauge, leg: Stretch[Array], mark: Mark, rtol: Array
) -> Returns:
    pairs = zip(mark.figures, was.anchor.figures, strict=True)
    miss = jnp.stack([jnp.abs(now - then).max() for now, then in pairs]).max()
    gate = jnp.maximum(closeness(rtol) * gauge.span, limit.SOLVED)
    loop, fresh = joined(was.loop, leg), Stretch.at(mark.t, leg.high)
    fresh = fresh._replace(low=fresh.low + np.inf, high=fresh.high - np.inf)
    is_even = jnp.abs((mark.t - loop.since) / was.period - 1) < _EVEN * closeness(rtol)
    size, earlier = (efolds(system, size_of(system, each)) for each in (loop, was.last_loop))
    returned = was._replace(
        closes=was.closes + 1,
        is_even=was.is_even & (is_even | (was.closes == 0)),
        drift=jnp.maximum(was.drift, miss),
        loop=fresh,
        last_loop=loop,
        first_size=jnp.where(was.closes == 0, size, was.first_size),
        earlier_size=earlier,
    )
    later = choose(
        miss < gate, returned, was._replace(loop=loop, passed=jnp.fmin(was.passed, miss))
    )
    later = later._replace(nears=was.nears + (miss < _NEAR * gate))
    found = choose(was.crossings < 2, was._replace(anchor=mark, loop=fresh), later)
    return found._replace(crossings=was.crossings + 1)


def no_returns(field: DelayField, t: Array, w: Array) -> Returns:
    zero, nothing, lags = 0 * t, Stretch.at(t, w), jnp.zeros(len(field.system.delays.lags))
    return Returns(
        crossings=zero,
        anchor=Mark(t, (w, lags, w, w, w, zero[None]), zero),
        closes=zero,
        nears=zero,
        is_even=zero == 0,
        drift=zero,
        passed=zero + np.inf,
        loop=nothing,
        last_loop=nothing,
        first_size=w,
        earlier_size=w,
    )
