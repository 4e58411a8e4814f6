"""The state of the search for a cycle, and the loop that it calls for next."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.flight import Plan, Style
from sweep._engine.follow import Sighting
from sweep._engine.jumps import Jump
from sweep._engine.linalg import norm
from sweep._engine.records import Values
from sweep._engine.return_map import inverse_scale, section_through
from sweep._engine.section import Section
from sweep._engine.stepping import Accuracy
from sweep._engine.system import Field

_SEED = 1e-100
"""A population that has underflowed is reseeded at this share of its peak."""
_MOST_EFFORT = 20
_ROUNDING = 1e-14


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


def tolerance_span(extent: Array, forced: bool) -> Array:
    """Errors count against the loop's extent: those of a tiny loop would else hide its drift."""
    return jnp.clip(extent, 1e-4 if forced else limit.FLAT, 1.0)


def plan_for(field: Field, shot: Shot, rtol: Array, style: Style) -> tuple[Plan, Array]:
    system, jump, forced = field.system, shot.jump, style.forced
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
        section, centre = section_through(field, shot.t, fence(w), weight, shot.extent, jump.period)
    span = tolerance_span(shot.extent, forced)
    allowed = jnp.maximum(shot.rtol * span, _ROUNDING)
    plan = Plan(
        t=shot.t,
        h=shot.h,
        section=section,
        scale=scale,
        nudge=jnp.sqrt(allowed * span) if style.apart else jnp.full_like(span, limit.NUDGE),
        period=jump.period + jump.share * jump.period_change,
        extent=shot.extent,
        miss=shot.miss + jump.share * norm(jump.vector) / jnp.minimum(shot.extent, 1.0),
        forcing_period=shot.forcing_period,
        measured=shot.rtol <= 3 * rtol,
        max_steps=1000 + _MOST_EFFORT * shot.loop_steps,
        accuracy=Accuracy(allowed, shot.size, shot.peak),
    )
    return plan, centre
