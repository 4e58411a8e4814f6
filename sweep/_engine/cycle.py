"""Cycles: follow the return map to its fixed point in long jumps, each checked after landing.

A jump goes the way the trajectory drifts, and stands only if the drift and the multiplier at its
far end are as predicted. An unstable cycle in between would have changed both.
"""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.flight import Loop, Plan, fly
from sweep._engine.follow import Sighting
from sweep._engine.linalg import TINY, dot, largest, matvec, norm, total
from sweep._engine.pool import choose, first_of
from sweep._engine.records import Values
from sweep._engine.return_map import ReturnMap, damping, inverse_scale, linearise, section_through
from sweep._engine.section import Section
from sweep._engine.stepping import Accuracy
from sweep._engine.system import Field, Shared, System

_SEED = 1e-100
"""A population that has underflowed is reseeded at this share of its peak."""
_STEPS_BY_TOLERANCE = 0.15
_BLIND_REACH = 3.0
"""With no zero of the drift in sight, a jump goes this many times as far as Newton's would."""
_MOST_EFFORT = 20
_ROUNDING = 1e-14


class Outcome(IntEnum):
    AGAIN = 0
    CYCLE = 1
    NEUTRAL = 2
    COLLAPSED = 3
    NONHYPERBOLIC = 4
    GIVEN_UP = 5
    FOLDED = 6
    """Given up beside an orbit that repels and flips, as none on a torus does."""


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


class Shot(NamedTuple):
    """The state of the search for one cycle."""

    swept: Values
    forcing_period: Values
    t: Values
    h: Values
    size: Values
    peak: Values
    faded: Values
    extent: Values
    miss: Values
    loop_steps: Values
    rtol: Values
    radius: Values
    may_double: Values
    has_jumped: Values
    jump: Jump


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


def first_shot(sighting: Sighting, rtol: float) -> Shot:
    track = sighting.track
    zero, vector = np.zeros_like(track.t), np.zeros_like(track.w)
    matrix = np.zeros((len(vector), *vector.shape))
    period = sighting.loop_time
    return Shot(
        swept=track.swept,
        forcing_period=track.forcing_period,
        t=track.t,
        h=track.h,
        size=track.size,
        peak=track.peak,
        faded=sighting.faded,
        extent=sighting.loop_extent,
        miss=sighting.closeness,
        loop_steps=sighting.loop_steps,
        rtol=np.where(sighting.closeness > 2 * limit.closed(rtol), limit.ROUGH * rtol, rtol),
        radius=zero + np.inf,
        may_double=zero == 0,
        has_jumped=zero != 0,
        jump=Jump(
            track.w, vector, vector, vector, zero, vector, matrix, zero, zero == 0, period, zero
        ),
    )


def shoot(system: System, shared: Shared, shot: Shot, method: str, forced: bool) -> Report:
    """Make the planned jump, fly one loop from there, and plan the next."""
    field = Field.of(system, shared.params, shot.swept)
    plan, centre = fence(_plan(field, shot, shared.rtol, forced))
    loop = fence(fly(method, field, plan, forced))
    here = fence(linearise(system, plan, loop))
    remaining = fence(matvec(here.resolvent, here.drift))
    span = jnp.clip(here.extent, limit.FLAT, 1.0)
    drift = norm(here.drift) / span

    # A weakly attracting orbit magnifies the solver's error, so it needs a tighter tolerance.
    needed = jnp.clip(10 * here.margin * shared.rtol, limit.TIGHTEST_RTOL, shared.rtol)
    signal = jnp.where(here.margin < limit.WEAK, limit.SIGNAL, limit.SIGNAL / limit.ROUGH)
    wanted = jnp.clip(drift / signal, needed, limit.ROUGH * shared.rtol)
    # Far from an attracting orbit a rough loop will do, since only the last one is measured.
    rough = jnp.where(here.multiplier < 1, jnp.maximum(wanted, limit.ROUGH * needed), wanted)
    same_size = _tolerance_span(shot.extent, forced) <= 8 * _tolerance_span(here.extent, forced)
    readable = loop.landed & jnp.isfinite(drift + here.multiplier)
    precise = (shot.rtol <= 3 * rough) & same_size
    last = shot.jump
    predicted = (last.share == 0) | _as_predicted(last, plan, loop, here, forced)
    closed_within = limit.closed(shared.rtol)
    rejected = fence(~readable | (precise & ~predicted))
    trusted = fence(readable & precise & predicted)

    attracts = here.multiplier < 1 - limit.NEUTRAL_MULTIPLIER
    # Near a fold of cycles Newton's step is small even where no cycle exists. So a weak
    # multiplier must have held still over a whole step, or the step must be smaller yet.
    held = (last.share > 0.8) & (jnp.abs(here.multiplier - last.multiplier) < here.margin / 5)
    reach = closed_within * span * jnp.where(held, 1.0, jnp.minimum(1.0, 5 * here.margin))
    closed = (norm(remaining) < reach) & (shot.rtol <= 3 * needed)
    closed &= _largest_correction(system, plan, loop, here, remaining) < closed_within
    flat = (here.margin < 10 * limit.NEUTRAL_MULTIPLIER) & (drift < limit.NO_DRIFT)
    small = (here.extent < limit.SMALL_LOOP) & here.monotone & (not forced)
    collapses = small & (norm(remaining - centre) < norm(centre) / 4)
    doubles = fence(trusted & here.flips & shot.may_double & (here.margin < 0.5))
    spirals_out = ~here.monotone & ~attracts & ~doubles
    outcome = first_of(
        (trusted & attracts & closed & here.invasion_settled, Outcome.CYCLE),
        (trusted & attracts & collapses, Outcome.COLLAPSED),
        (trusted & flat & shot.has_jumped, Outcome.NONHYPERBOLIC),
        (trusted & flat, Outcome.NEUTRAL),
        (trusted & here.flips & (here.multiplier > limit.REPELLING), Outcome.FOLDED),
        (trusted & (spirals_out | (here.multiplier > limit.REPELLING)), Outcome.GIVEN_UP),
        (rejected & (last.share == 0), Outcome.GIVEN_UP),
    )

    radius = jnp.where(rejected, last.share * norm(last.vector) / 3, 2 * shot.radius)
    radius = fence(jnp.where(trusted, jnp.maximum(radius, norm(here.drift)), radius))
    jump, left = _next_jump(last, plan, loop, here, remaining, radius, forced)
    jump = choose(
        doubles, jump._replace(share=jnp.zeros_like(radius), period=2 * jump.period), jump
    )
    shorter = jnp.where(radius > norm(last.remaining - last.vector) / 3, last.share / 3, 0.0)
    jump = choose(trusted, jump, last._replace(share=jnp.where(rejected, shorter, last.share)))
    rough = jnp.where(rough == wanted, jnp.maximum(wanted / 4, needed), rough)
    rtol = jnp.where(trusted, jnp.where(left < 2 * closed_within * span, needed, rough), wanted)
    effort = (shot.rtol / rtol) ** _STEPS_BY_TOLERANCE
    following = shot._replace(
        peak=jnp.where(
            trusted, jnp.maximum(shot.peak, system.magnitude(loop.high.value)), shot.peak
        ),
        faded=jnp.where(rejected, shot.faded, here.faded),
        extent=jnp.where(rejected, shot.extent, here.extent),
        miss=jnp.where(rejected, shot.miss, drift),
        loop_steps=jnp.where(rejected, shot.loop_steps, loop.steps * (1 + doubles) * effort),
        rtol=jnp.where(rejected, shot.rtol, rtol),
        radius=jnp.where(rejected | trusted, radius, shot.radius),
        may_double=shot.may_double & ~doubles,
        has_jumped=shot.has_jumped
        | (trusted & (last.share * norm(last.vector) > closed_within * span)),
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
    changes = [jnp.abs(loop.period.at(offset) / loop.period.value - 1)]
    for extreme in (loop.low, loop.high):
        unit = jnp.where(system.is_log, 1 + loop.high.value - extreme.value, size + TINY)
        change = jnp.abs(extreme.at(offset) - extreme.value) / unit
        changes.append(largest(jnp.where(here.leaving, 0.0, change)) / 2)
    return largest(jnp.stack(changes))


def _tolerance_span(extent: Array, forced: bool) -> Array:
    """Errors count against the loop's extent: those of a tiny loop would else hide its drift."""
    return jnp.clip(extent, 1e-4 if forced else limit.FLAT, 1.0)


def _plan(field: Field, shot: Shot, rtol: Array, forced: bool) -> tuple[Plan, Array]:
    system, jump = field.system, shot.jump
    w = jump.origin + jump.share * jump.vector * jump.scale
    floor = jnp.maximum(jump.origin / 100, _SEED * shot.peak)
    w = jnp.where(system.is_population & ~system.is_log, jnp.maximum(w, floor), w)
    linear_scale = jnp.where(system.is_population, w, shot.size)
    scale = jnp.where(system.is_log, 1 + jnp.maximum(shot.peak - w, 0) / 4, linear_scale)
    scale = fence(jnp.where(system.absent(w, shot.peak), 0.0, scale))
    weight = fence(jnp.where(shot.faded, 0.0, inverse_scale(scale)))
    if forced:
        section, centre = Section(w, weight, 0 * w), 0 * w
    else:
        section, centre = section_through(field, shot.t, fence(w), weight, shot.extent)
    allowed = jnp.maximum(shot.rtol * _tolerance_span(shot.extent, forced), _ROUNDING)
    plan = Plan(
        t=shot.t,
        h=shot.h,
        section=section,
        scale=scale,
        period=jump.period + jump.share * jump.period_change,
        extent=shot.extent,
        miss=shot.miss + jump.share * norm(jump.vector) / jnp.minimum(shot.extent, 1.0),
        forcing_period=shot.forcing_period,
        measured=shot.rtol <= 3 * rtol,
        max_steps=1000 + _MOST_EFFORT * shot.loop_steps,
        accuracy=Accuracy(allowed, shot.size, shot.peak),
    )
    return plan, centre


def _gain(multiplier: Array) -> Array:
    """The ratio of the remaining motion to one loop's drift, along the slowest direction."""
    return 1 / (1 - multiplier * damping(multiplier))


def _as_predicted(last: Jump, plan: Plan, loop: Loop, here: ReturnMap, forced: bool) -> Array:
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


def _next_jump(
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
    bend = fence(
        jnp.where(here.monotone & last.monotone & (here.multiplier > 0.3), gain * bend, 0.0)
    )
    slope = gain * (here.multiplier - 1)
    root = 2 / (jnp.sqrt(slope**2 - 2 * bend) - slope)
    root = jnp.where(root > 0, root, jnp.where(here.multiplier < 1, 1.5, _BLIND_REACH))
    full = jnp.where(here.multiplier > 0.3, (root * gain - 1) / (gain - 1), 1.0)
    full = jnp.where(here.monotone, jnp.maximum(full, 0), 1.0)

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


def _orbit(
    system: System, plan: Plan, loop: Loop, here: ReturnMap, offset: Array, forced: bool
) -> Orbit:
    period = loop.period.at(offset)
    efolds = jnp.log(here.multiplier)
    if system.size == 2 and not forced:
        efolds = jnp.where(here.multiplier < limit.RESOLVED_MULTIPLIER, loop.divergence, efolds)
    efolds = jnp.where(total(~here.leaving * 1) > 0, efolds, -jnp.inf)
    nearly_closed = loop.closest_pass < limit.SUBPERIOD * jnp.maximum(here.extent, forced * 1.0)
    return Orbit(
        w=plan.section.anchor + offset * plan.scale,
        period=period,
        low=loop.low.at(offset),
        high=loop.high.at(offset),
        mean=loop.mean.at(offset),
        exponent=jnp.maximum(efolds, here.invasion) / period,
        vanished=here.leaving,
        extent=here.extent,
        earlier_return=jnp.where(nearly_closed, loop.closest_time / period, 0.0),
    )
