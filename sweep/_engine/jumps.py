"""Jumps along a return map, each checked after landing.

A jump goes the way the trajectory drifts, and stands only if the drift and the multiplier at its
far end are as predicted. An unstable cycle in between would have changed both.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.flight import Loop, Plan
from sweep._engine.linalg import TINY, dot, matvec, norm
from sweep._engine.records import Values
from sweep._engine.return_map import ReturnMap, damping, inverse_scale

_BLIND_REACH = 3.0
"""With no zero of the drift in sight, a jump goes this many times as far as Newton's would."""
_LONGEST_REACH = 8.0
"""Nor does it go further than this, or rounding noise in the curvature would steer it."""


class Jump(NamedTuple):
    """A move along the return map from a trusted loop. Vectors are in units of `scale`."""

    origin: Values
    """Where that loop ended: a state that the trajectory is known to lead to."""
    scale: Values
    normal: Values
    vector: Values
    share: Values
    """The multiple of `vector` that is taken. At 0 the jump is plain integration."""
    remaining: Values
    """The loop's drift and `vector` together."""
    resolvent: Values
    multiplier: Values
    monotone: Values
    period: Values
    period_change: Values


def _gain(multiplier: Array) -> Array:
    """The ratio of the remaining motion to one loop's drift, along the slowest direction."""
    return 1 / (1 - multiplier * damping(multiplier))


def as_predicted(last: Jump, plan: Plan, loop: Loop, here: ReturnMap, forced: bool) -> Array:
    """Whether the drift is close to a parabola along the jump, with no pair of zeros."""
    per_unit = jnp.where(here.leaving, 0.0, inverse_scale(last.scale))
    drift = here.drift * plan.scale * per_unit
    if not forced:
        flow = loop.end_slope * per_unit
        drift = drift - flow * dot(last.normal, drift) / dot(last.normal, flow)
    before, after = last.remaining, fence(matvec(last.resolvent, fence(drift)))
    size = norm(before)
    noise = 100 * plan.accuracy.rtol * _gain(last.multiplier) / size

    # In these units the jump runs from 0 to 1, and the drift from 1 to `end`.
    end = dot(after, before) / size**2
    length = 1 + (last.share - 1) * dot(last.vector, before) / size**2
    slopes = [length * _gain(last.multiplier) * (m - 1) for m in (last.multiplier, here.multiplier)]
    error = jnp.abs(end - 1 - (slopes[0] + slopes[1]) / 2)
    astray = norm(after - end * before) / size
    turns = (slopes[0] < 0) & (slopes[1] > 0)
    lowest = jnp.where(turns, 1 + slopes[0] ** 2 / (2 * (slopes[0] - slopes[1])), 1.0)
    allowed = limit.TRUST * jnp.maximum(lowest, 0) * jnp.clip(jnp.abs(end), 1, 2) + noise
    along = (error < allowed) & (astray < 1 + noise) & (lowest > -noise)

    # A trajectory that winds round the orbit is ruled by the multiplier's modulus alone, so the
    # map must be linear to within that margin all the way in.
    margin = 1 - last.multiplier
    around = norm(drift) < (limit.TRUST * margin + noise / _gain(last.multiplier)) * size
    around &= jnp.abs(here.multiplier - last.multiplier) < 2 * limit.TRUST * margin
    return jnp.where(last.monotone, along, around)


def next_jump(
    last: Jump,
    plan: Plan,
    loop: Loop,
    here: ReturnMap,
    remaining: Array,
    radius: Array,
    forced: bool,
) -> tuple[Jump, Array]:
    """The jump to the drift's next zero, or part of it; and the distance likely to be left."""
    vector, size, gain = remaining - here.drift, norm(remaining), _gain(here.multiplier)
    # The multiplier's change over the last move gives the drift's curvature.
    moved = (
        (last.remaining + (last.share - 1) * last.vector) * last.scale * inverse_scale(plan.scale)
    )
    bend = (here.multiplier - last.multiplier) * dot(moved, remaining) / (dot(moved, moved) + TINY)
    curved = here.monotone & last.monotone & (here.multiplier > limit.STRONG)
    bend = fence(jnp.where(curved, gain * bend, 0.0))
    slope = gain * (here.multiplier - 1)
    root = 2 / (jnp.sqrt(slope**2 - 2 * bend) - slope)
    root = jnp.where(root > 0, root, jnp.where(here.multiplier < 1, 1.5, _BLIND_REACH))
    full = jnp.where(here.multiplier > limit.STRONG, (root * gain - 1) / (gain - 1), 1.0)
    full = jnp.where(here.monotone, jnp.clip(full, 0, _LONGEST_REACH), 1.0)

    room = jnp.ones_like(radius) if forced else jnp.minimum(here.extent, 2.0)
    share = jnp.minimum(full, jnp.minimum(radius, limit.JUMP * room) / (norm(vector) + TINY))
    period, change = loop.period.at(here.drift), dot(loop.period.gradient, vector)
    share = jnp.minimum(share, period / (2 * jnp.abs(change) + TINY))
    share = fence(jnp.where(here.monotone | (share == 1), share, 0.0))
    jump = Jump(
        origin=loop.end.value,
        scale=plan.scale,
        normal=plan.section.normal,
        vector=vector,
        share=share,
        remaining=remaining,
        resolvent=here.resolvent,
        multiplier=here.multiplier,
        monotone=here.monotone,
        period=jnp.clip(period, loop.period.value / 2, 2 * loop.period.value),
        period_change=change,
    )
    error = jnp.where(bend == 0, size / room, jnp.abs(bend) / 6)
    return jump, jnp.where(share < full, size, size * error)
