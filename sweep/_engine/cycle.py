"""Cycles: fly a loop, judge what it shows, and choose the next jump towards the orbit."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.flight import Loop, Plan, Style, fly
from sweep._engine.jumps import as_predicted, next_jump
from sweep._engine.linalg import TINY, largest, matvec, norm, total
from sweep._engine.pool import choose, first_of
from sweep._engine.records import Values
from sweep._engine.return_map import ReturnMap, linearise
from sweep._engine.shot import Shot, plan_for, tolerance_span
from sweep._engine.system import Field, Shared, System

_STEPS_BY_TOLERANCE = 0.15
"""The power of the tolerance by which a loop's steps go, to sort the next batch by."""


class Outcome(IntEnum):
    AGAIN = 0
    CYCLE = 1
    NEUTRAL = 2
    COLLAPSED = 3
    NONHYPERBOLIC = 4
    GIVEN_UP = 5
    SHEARED = 6
    """To be shot again, with each copy taking its own steps."""
    FOLDED = 7
    """Given up beside an orbit that repels and flips, as none on a torus does."""


class Orbit(NamedTuple):
    """A loop's figures, corrected to the return map's fixed point."""

    w: Values
    period: Values
    low: Values
    high: Values
    mean: Values
    exponent: Values
    vanished: Values
    extent: Values
    earlier_return: Values
    """The share of the period after which it nearly closed already, or 0."""


class Report(NamedTuple):
    shot: Shot
    outcome: Values
    steps: Values
    orbit: Orbit


def shoot(system: System, shared: Shared, shot: Shot, style: Style) -> Report:
    """Make the planned jump, fly one loop from there, and plan the next."""
    field, forced = Field.of(system, shared.params, shot.swept), style.forced
    plan, centre = fence(plan_for(field, shot, shared.rtol, style))
    loop = fence(fly(field, plan, style))
    here = fence(linearise(system, plan, loop))
    remaining = fence(matvec(here.resolvent, here.drift))
    span = jnp.clip(here.extent, limit.FLAT, 1.0)
    drift = norm(here.drift) / span

    # A weakly attracting orbit magnifies the solver's error, so it needs a tighter tolerance.
    needed = jnp.clip(10 * here.margin * shared.rtol, limit.TIGHTEST_RTOL, shared.rtol)
    # One that seems to have been on a weak orbit all along is more likely on a neutral one.
    last, closed_within = shot.jump, limit.closed(shared.rtol)
    has_jumped = shot.has_jumped | (last.share * norm(last.vector) > closed_within * span)
    unmoved = (here.margin < limit.SUSPECT) & ~has_jumped
    needed = jnp.where(unmoved, limit.TIGHTEST_RTOL, needed)
    signal = jnp.where(
        unmoved | (here.margin < limit.WEAK), limit.SIGNAL, limit.SIGNAL / limit.ROUGH
    )
    wanted = jnp.clip(drift / signal, needed, limit.ROUGH * shared.rtol)
    # Far from an attracting orbit a rough loop will do, since only the last one is measured.
    rough = jnp.where(here.multiplier < 1, jnp.maximum(wanted, limit.ROUGH * needed), wanted)
    same_size = tolerance_span(shot.extent, forced) <= 8 * tolerance_span(here.extent, forced)
    readable = loop.landed & jnp.isfinite(drift + here.multiplier)
    precise = (shot.rtol <= 3 * rough) & same_size
    predicted = (last.share == 0) | as_predicted(last, plan, loop, here, forced)
    rejected = fence(~readable | (precise & ~predicted))
    trusted = fence(readable & precise & predicted)

    resolution = jnp.where(unmoved, limit.NEUTRAL_IF_UNMOVED, limit.NEUTRAL_MULTIPLIER)
    attracts = here.multiplier < 1 - resolution
    # Near a fold of cycles, or in a thin band of chaos, Newton's step is small even where no
    # cycle exists. So the multiplier must have held still over a whole step, or the step must be
    # much smaller yet.
    held = jnp.abs(here.multiplier - last.multiplier) < limit.HELD * here.margin
    held &= (last.share > 0.8) & (here.monotone == last.monotone)
    held &= norm(remaining) < norm(last.remaining) / 2
    unheld = jnp.minimum(limit.UNHELD, 5 * here.margin)
    reach = closed_within * span * jnp.where(held, 1.0, unheld)
    closed = (norm(remaining) < reach) & (shot.rtol <= 3 * needed)
    closed &= _largest_correction(system, plan, loop, here, remaining) < closed_within
    flat = (here.margin <= resolution) & (drift < limit.NO_DRIFT)
    small = (here.extent < limit.SMALL_LOOP) & here.monotone & (not forced)
    collapses = small & (norm(remaining - centre) < norm(centre) / 4)
    doubles = fence(trusted & here.flips & shot.may_double & (here.margin < 0.5))
    spirals_out = ~here.monotone & ~attracts & ~doubles
    # Strong shear bends the offsets of copies that share steps, and can give any multiplier.
    shear = norm(loop.period.gradient) * norm(loop.end_slope * plan.section.weight)
    sheared = loop.landed & ~(shear < limit.SHEAR * jnp.maximum(here.multiplier, 1))
    outcome = first_of(
        (sheared & ((last.share == 0) | closed) & (not style.apart), Outcome.SHEARED),
        (trusted & attracts & closed & here.invasion_settled, Outcome.CYCLE),
        (trusted & attracts & collapses, Outcome.COLLAPSED),
        (trusted & flat & has_jumped, Outcome.NONHYPERBOLIC),
        (trusted & flat, Outcome.NEUTRAL),
        (trusted & here.flips & (here.multiplier > limit.REPELLING), Outcome.FOLDED),
        (trusted & (spirals_out | (here.multiplier > limit.REPELLING)), Outcome.GIVEN_UP),
        (rejected & (last.share == 0), Outcome.GIVEN_UP),
    )

    radius = jnp.where(rejected, last.share * norm(last.vector) / 3, 2 * shot.radius)
    radius = fence(jnp.where(trusted, jnp.maximum(radius, norm(here.drift)), radius))
    jump, left = next_jump(last, plan, loop, here, remaining, radius, forced)
    jump = choose(
        doubles, jump._replace(share=jnp.zeros_like(radius), period=2 * jump.period), jump
    )
    shorter = jnp.where(radius > norm(last.remaining - last.vector) / 3, last.share / 3, 0.0)
    jump = choose(trusted, jump, last._replace(share=jnp.where(rejected, shorter, last.share)))
    rough = jnp.where(rough == wanted, jnp.maximum(wanted / 4, needed), rough)
    rtol = jnp.where(trusted, jnp.where(left < 2 * closed_within * span, needed, rough), wanted)
    effort = (shot.rtol / rtol) ** _STEPS_BY_TOLERANCE
    following = shot._replace(
        peak=jnp.where(trusted, jnp.maximum(shot.peak, system.magnitude(loop.most)), shot.peak),
        faded=jnp.where(rejected, shot.faded, here.faded),
        extent=jnp.where(rejected, shot.extent, here.extent),
        miss=jnp.where(rejected, shot.miss, drift),
        loop_steps=jnp.where(rejected, shot.loop_steps, loop.steps * (1 + doubles) * effort),
        rtol=jnp.where(rejected, shot.rtol, rtol),
        radius=jnp.where(rejected | trusted, radius, shot.radius),
        may_double=shot.may_double & ~doubles,
        has_jumped=jnp.where(trusted, has_jumped, shot.has_jumped),
        jump=jump,
    )
    target = jnp.where(outcome == Outcome.COLLAPSED, centre, remaining)
    target = fence(jnp.where(outcome == Outcome.NEUTRAL, 0.0, target))
    return Report(following, outcome, loop.steps, _orbit(system, plan, loop, here, target, forced))


def _largest_correction(
    system: System, plan: Plan, loop: Loop, here: ReturnMap, offset: Array
) -> Array:
    """The most that `offset` changes a figure of the loop: a spike may magnify it many times."""
    size = jnp.maximum(jnp.abs(loop.high.value), jnp.abs(loop.low.value))
    size = jnp.maximum(size, limit.SIZE_MEMORY**0.5 * plan.scale)  # a state may be zero throughout
    changes = [jnp.abs(loop.period.at(offset) / loop.period.value - 1)]
    for extreme in (loop.low, loop.high):
        unit = jnp.where(system.is_log, 1 + loop.high.value - extreme.value, size + TINY)
        change = jnp.abs(extreme.at(offset) - extreme.value) / unit
        changes.append(largest(jnp.where(here.leaving, 0.0, change)) / 2)
    return largest(jnp.stack(changes))


def _orbit(
    system: System, plan: Plan, loop: Loop, here: ReturnMap, offset: Array, forced: bool
) -> Orbit:
    period = loop.period.at(offset)
    efolds = jnp.log(here.multiplier)
    if system.size == 2 and not forced:
        efolds = jnp.where(here.multiplier < limit.RESOLVED_MULTIPLIER, loop.divergence, efolds)
    efolds = jnp.where(total(~here.leaving * 1) > 0, efolds, -jnp.inf)
    nearly_closed = loop.closest_pass < limit.SUBPERIOD * jnp.maximum(here.extent, forced * 1.0)
    w = plan.section.anchor + offset * plan.scale
    return Orbit(
        w=w,
        period=period,
        low=jnp.fmin(loop.low.at(offset), w),
        high=jnp.fmax(loop.high.at(offset), w),
        mean=loop.mean.at(offset),
        exponent=jnp.maximum(efolds, here.invasion) / period,
        vanished=here.leaving,
        extent=here.extent,
        earlier_return=jnp.where(nearly_closed, loop.closest_time / period, 0.0),
    )
