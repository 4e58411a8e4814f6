"""The leading Lyapunov exponent, from a twin trajectory that is pulled back after every round."""

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.linalg import generic_direction, norm, reciprocal, unit
from sweep._engine.records import Segment, Track
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.system import System

_LOST = 1e-8
"""An offset that shrinks this much in one round has become rounding noise."""


def metric(system: System, size: Array) -> Array:
    """Weights that make distances relative. Logarithms already are."""
    return jnp.where(system.is_log, 1.0, reciprocal(size))


def _scale(system: System, w: Array, peak: Array) -> Array:
    # A population's offset must shrink with it, or the twin would swamp it in a trough.
    return jnp.where(system.is_log, 1.0, jnp.where(system.is_positive, jnp.abs(w), peak))


def with_twin(system: System, segment: Segment[Array], w: Array, peak: Array) -> Array:
    offset = segment.direction * segment.counted * _scale(system, w, peak)
    return jnp.stack([w, w + limit.NUDGE * offset])


def observe(system: System, segment: Segment[Array], trial: Trial) -> Segment[Array]:
    """Add one step to the extremes and the time integral."""
    arc, taken = Arc(*(part[:1] for part in trial.arc)), trial.accurate
    turning = [w for _, w in system.stepping.turning_points(arc)]
    for reached, *_ in turning + trial.around_jump():
        segment = segment._replace(
            low=jnp.where(taken & (reached < segment.low), reached, segment.low),
            high=jnp.where(taken & (reached > segment.high), reached, segment.high),
        )
    area = segment.area + system.stepping.area(system, trial._replace(arc=arc))[0]
    return segment._replace(
        area=jnp.where(taken, area, segment.area), jumped=segment.jumped | (taken & trial.jumps)
    )


def renormalise(
    system: System, segment: Segment[Array], was: Track[Array], now: Motion
) -> Segment[Array]:
    """Record how much the twin's offset grew in the round from `was` to `now`."""
    assert was.segment is not None
    segment = _with_growth(system, segment, was.at.peak, now)
    mean_growth = (was.segment.growth + segment.growth) / 2
    return segment._replace(growth_area=segment.growth_area + mean_growth * (now.t - was.at.t))


def pull_back(
    system: System, segment: Segment[Array], peak: Array, now: Motion
) -> tuple[Motion, Segment[Array]]:
    """After every step, where steps stride so far that a round of them would part the twins."""
    segment = _with_growth(system, segment, peak, now)
    return now._replace(w=with_twin(system, segment, now.w[0], peak)), segment


def _with_growth(
    system: System, segment: Segment[Array], peak: Array, now: Motion
) -> Segment[Array]:
    scale = _scale(system, now.w[0], peak)
    weight = jnp.where(segment.counted & (scale > 0), 1 / scale, 0.0)
    offset = (now.w[1] - now.w[0]) * weight / limit.NUDGE
    # The offset along the flow is neutral on every orbit, and would make a cycle look a torus.
    along = unit(now.slope[0] * weight)
    offset = system.kind.section.projected(offset, along, along)
    length = norm(offset)
    usable = (length > _LOST) & jnp.isfinite(length)
    return segment._replace(
        direction=jnp.where(usable, offset * (1 / length), generic_direction(system.size)),
        growth=segment.growth + jnp.log(jnp.where(usable, length, _LOST)),
    )
