"""Newton steps along a return map, within a trust region, each checked afterwards.

A step must never cross an unstable cycle, which the trajectory could not. So it goes the way the
trajectory drifts, and stands only if the drift and the multiplier at its far end are as predicted.
An unstable cycle in between would have changed both.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY, norm, reciprocal
from sweep._engine.periodic.integration import Plan
from sweep._engine.periodic.loop import Loop
from sweep._engine.periodic.return_map import ReturnMap, damping

_BLIND_REACH = 3.0
"""With no zero of the drift in sight, a step goes this many times as far as Newton's would."""
_LONGEST_REACH = 8.0
"""Nor does it go further than this, or rounding noise in the curvature would steer it."""


class NewtonStep(NamedTuple):
    """A move along the return map from a trusted loop. Vectors are in units of `scale`."""

    origin: Array
    """Where that loop ended: a state that the trajectory is known to lead to."""
    scale: Array
    normal: Array
    vector: Array
    share: Array
    """The multiple of `vector` that is taken. At 0 the move is plain integration."""
    remaining: Array
    """The loop's drift and `vector` together."""
    resolvent: Array
    multiplier: Array
    monotone: Array
    period: Array
    period_change: Array

    @classmethod
    def none(cls, w: Array, period: Array) -> "NewtonStep":
        zero, vector, matrix = jnp.zeros_like(period), jnp.zeros_like(w), jnp.zeros((len(w),) * 2)
        nothing = dict.fromkeys(("scale", "normal", "vector", "remaining"), vector)
        nothing |= dict.fromkeys(("share", "multiplier", "period_change"), zero)
        return cls(origin=w, resolvent=matrix, monotone=zero == 0, period=period, **nothing)

    @property
    def length(self) -> Array:
        return self.share * norm(self.vector)


def _gain(multiplier: Array) -> Array:
    """The ratio of the remaining motion to one loop's drift, along the slowest direction."""
    return 1 / (1 - multiplier * damping(multiplier))


def as_predicted(last: NewtonStep, plan: Plan, loop: Loop, here: ReturnMap) -> Array:
    """Whether the return map at the end of the last step is what its start led one to expect."""
    per_unit = jnp.where(here.leaving, 0.0, reciprocal(last.scale))
    drift = here.drift * plan.scale * per_unit
    drift = plan.section.projected(drift, loop.end_slope * per_unit, last.normal)
    noise = 100 * plan.rtol * _gain(last.multiplier) / norm(last.remaining)
    return jnp.where(
        last.monotone,
        _fits_a_parabola(last, here, drift, noise),
        _is_linear_all_the_way(last, here, drift, noise),
    )


def _fits_a_parabola(last: NewtonStep, here: ReturnMap, drift: Array, noise: Array) -> Array:
    """Whether the drift is close to a parabola along the step, with no pair of zeros."""
    before, after = last.remaining, last.resolvent @ drift
    size = norm(before)
    # In these units the step runs from 0 to 1, and the drift from 1 to `end`.
    end = after @ before / size**2
    length = 1 + (last.share - 1) * (last.vector @ before) / size**2
    slopes = [length * _gain(last.multiplier) * (m - 1) for m in (last.multiplier, here.multiplier)]
    error = jnp.abs(end - 1 - (slopes[0] + slopes[1]) / 2)
    astray = norm(after - end * before) / size
    turns = (slopes[0] < 0) & (slopes[1] > 0)
    lowest = jnp.where(turns, 1 + slopes[0] ** 2 / (2 * (slopes[0] - slopes[1])), 1.0)
    allowed = limit.TRUST * jnp.maximum(lowest, 0.0) * jnp.clip(jnp.abs(end), 1.0, 2.0) + noise
    return (error < allowed) & (astray < 1 + noise) & (lowest > -noise)


def _is_linear_all_the_way(last: NewtonStep, here: ReturnMap, drift: Array, noise: Array) -> Array:
    """A trajectory that winds round the orbit is ruled by the multiplier's modulus alone.

    So the map must be linear to within that margin.
    """
    margin = 1 - last.multiplier
    allowed = (limit.TRUST * margin + noise / _gain(last.multiplier)) * norm(last.remaining)
    steady = jnp.abs(here.multiplier - last.multiplier) < 2 * limit.TRUST * margin
    return (norm(drift) < allowed) & steady


def next_step(
    last: NewtonStep, plan: Plan, loop: Loop, here: ReturnMap, radius: Array
) -> tuple[NewtonStep, Array]:
    """The step to the drift's next zero, or part of it; and the distance likely to be left."""
    vector, size = here.remaining - here.drift, norm(here.remaining)
    bend = _curvature(last, plan, here)
    full = _share_to_the_zero(here, bend)
    room = plan.section.room(here.extent)
    share = jnp.minimum(
        full, jnp.minimum(radius, limit.TRUST_RADIUS * room) / (norm(vector) + TINY)
    )
    period, change = loop.period.at(here.drift), loop.period.gradient @ vector
    share = jnp.minimum(share, period / (2 * jnp.abs(change) + TINY))
    share = jnp.where(here.monotone | (share == 1), share, 0.0)
    step = NewtonStep(
        origin=loop.end.value,
        scale=plan.scale,
        normal=plan.section.normal,
        vector=vector,
        share=share,
        remaining=here.remaining,
        resolvent=here.resolvent,
        multiplier=here.multiplier,
        monotone=here.monotone,
        period=jnp.clip(period, loop.period.value / 2, 2 * loop.period.value),
        period_change=change,
    )
    error = jnp.where(bend == 0, size / room, jnp.abs(bend) / 6)
    return step, jnp.where(share < full, size, size * error)


def shortened(last: NewtonStep, radius: Array) -> NewtonStep:
    """A third of a step that was rejected, or none if that is less than one loop's drift."""
    worthwhile = radius > norm(last.remaining - last.vector) / 3
    return last._replace(share=jnp.where(worthwhile, last.share / 3, 0.0))


def _curvature(last: NewtonStep, plan: Plan, here: ReturnMap) -> Array:
    """That of the drift, from the multiplier's change over the last move."""
    moved = last.remaining + (last.share - 1) * last.vector
    moved = moved * last.scale * reciprocal(plan.scale)
    bend = (here.multiplier - last.multiplier) * (moved @ here.remaining) / (moved @ moved + TINY)
    curved = here.monotone & last.monotone & (here.multiplier > limit.STRONG)
    return jnp.where(curved, _gain(here.multiplier) * bend, 0.0)


def _share_to_the_zero(here: ReturnMap, bend: Array) -> Array:
    """The multiple of Newton's step that reaches the zero of the drift's parabola."""
    gain = _gain(here.multiplier)
    slope = gain * (here.multiplier - 1)
    root = 2 / (jnp.sqrt(slope**2 - 2 * bend) - slope)
    root = jnp.where(root > 0, root, jnp.where(here.multiplier < 1, 1.5, _BLIND_REACH))
    share = jnp.where(here.multiplier > limit.STRONG, (root * gain - 1) / (gain - 1), 1.0)
    return jnp.where(here.monotone, jnp.clip(share, 0.0, _LONGEST_REACH), 1.0)
