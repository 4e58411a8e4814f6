"""A loop's figures, corrected to the return map's fixed point."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY
from sweep._engine.periodic.integration import Plan, has_one_multiplier
from sweep._engine.periodic.loop import Loop
from sweep._engine.periodic.return_map import ReturnMap
from sweep._engine.records import ResetLog
from sweep._engine.system.system import System

_ROUNDING = 1e-16


class Orbit(NamedTuple, Generic[A]):
    w: PerState[A]
    period: A
    low: PerState[A]
    high: PerState[A]
    mean: PerState[A]
    exponent: A
    vanished: PerState[A]
    extent: A
    earlier_return: A
    """The share of the period after which it nearly closed already, or 0."""
    returns: A
    """How often it meets the section."""
    fragile: A
    """Whether it magnifies errors so much that they may have kept it from closing earlier."""
    jumped: A
    """Whether any jump at a set time changes the state."""
    resets: ResetLog[A] | None


def corrected(
    system: System, plan: Plan, loop: Loop, here: ReturnMap, offset: Array
) -> Orbit[Array]:
    """The orbit that starts at `offset` from this loop."""
    period = loop.period.at(offset)
    efolds = jnp.log(jnp.maximum(here.multiplier, _ROUNDING / limit.NUDGE))
    if has_one_multiplier(system):
        # A shallow crossing of a threshold bends the copies' offsets, but not the divergence.
        least = (
            jnp.minimum(here.multiplier, jnp.exp(loop.divergence))
            if system.resets
            else here.multiplier
        )
        unresolved = (least < limit.RESOLVED_MULTIPLIER) & ~jnp.isnan(loop.divergence)
        efolds = jnp.where(unresolved, loop.divergence, efolds)
    free = plan.section.dimension((~here.leaving).sum()) - system.conserved
    efolds = jnp.where(free <= 0, -jnp.inf, efolds)
    extent = jnp.maximum(here.extent, plan.section.least_extent)
    nearly_closed = loop.closest_pass < limit.SUBPERIOD * extent
    w = plan.section.anchor + offset * plan.scale
    # A trough changes by a factor, which a linear correction could take below zero.
    trough, lift = loop.low.value, loop.low.gradient @ offset
    in_ratio = jnp.where(trough > limit.UNDERFLOWED, trough * jnp.exp(lift / trough), 0.0)
    low = jnp.where((trough > -limit.UNDERFLOWED) & system.is_fed, in_ratio, trough + lift)
    empty = jnp.where(system.is_log, limit.ABSENT, 0.0)
    return Orbit(
        w=w,
        period=period,
        low=jnp.where(here.leaving & system.is_stage, empty, jnp.fmin(low, w)),
        high=jnp.fmax(loop.high.at(offset), w),
        mean=loop.mean.at(offset),
        exponent=jnp.maximum(efolds, here.invasion) / period,
        vanished=here.leaving & here.faded,
        extent=here.extent,
        earlier_return=jnp.where(nearly_closed, loop.closest_time / period, 0.0),
        returns=loop.returns,
        fragile=loop.sensitive & (loop.closest_pass < limit.closed(plan.rtol) * extent),
        jumped=loop.jumped,
        resets=loop.resets,
    )


def largest_correction(system: System, plan: Plan, loop: Loop, here: ReturnMap) -> Array:
    """The most that the correction changes a figure: a spike may magnify it many times."""
    size = jnp.maximum(jnp.abs(loop.high.value), jnp.abs(loop.low.value))
    size = jnp.maximum(size, limit.SIZE_MEMORY**0.5 * plan.scale)  # a state may be zero throughout
    largest = jnp.abs(loop.period.gradient @ here.remaining / loop.period.value)
    for extreme in (loop.low, loop.high):
        unit = jnp.where(system.is_log, 1 + loop.high.value - extreme.value, size + TINY)
        change = jnp.abs(extreme.gradient @ here.remaining) / unit
        largest = jnp.maximum(largest, jnp.where(here.leaving, 0.0, change).max() / 2)
    return largest
