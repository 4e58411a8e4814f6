"""The leading Lyapunov exponent, from a twin trajectory that is pulled back after every round."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import stepping
from sweep._engine import thresholds as limit
from sweep._engine.linalg import dot, norm
from sweep._engine.records import Segment, Track
from sweep._engine.section import unit
from sweep._engine.stepping import Arc, Motion, Trial
from sweep._engine.system import System

_LOST = 1e-8
"""An offset that shrinks this much in one round has become rounding noise."""


def metric(system: System, size: Array) -> Array:
    """Weights that make distances relative. Logarithms already are."""
    return jnp.where(system.is_log, 1.0, jnp.where(size > 0, 1 / size, 0.0))


def generic_direction(size: int) -> np.ndarray:
    """A unit offset that no symmetry of a model keeps to itself."""
    direction = np.cos(1.0 + np.arange(size) ** 2)[:, None]
    return direction / np.linalg.norm(direction)


def _scale(system: System, w: Array, peak: Array) -> Array:
    # A population's offset must shrink with it, or the twin would swamp it in a trough.
    return jnp.where(system.is_log, 1.0, jnp.where(system.is_population, jnp.abs(w), peak))


def with_twin(system: System, track: Track) -> Array:
    assert track.segment is not None
    offset = track.segment.direction * track.segment.counted * _scale(system, track.w, track.peak)
    return jnp.stack([track.w, track.w + limit.NUDGE * offset], axis=1)


def observe(system: System, segment: Segment, trial: Trial) -> Segment:
    """Add one step to the extremes and the time integral."""
    base = trial._replace(arc=Arc(*(part[:, :1] for part in trial.arc)))
    reached = jnp.where(trial.accurate, base.arc.at(base.arc.turning_fraction()), base.arc.w0)[:, 0]
    return segment._replace(
        low=jnp.minimum(segment.low, reached),
        high=jnp.maximum(segment.high, reached),
        area=segment.area + jnp.where(trial.accurate, stepping.area(system, base)[:, 0], 0.0),
    )


def renormalise(system: System, segment: Segment, was: Track, now: Motion, forced: bool) -> Segment:
    """Record how much the twin's offset grew in the round from `was` to `now`."""
    scale = _scale(system, now.w[:, 0], was.peak)
    weight = jnp.where(segment.counted & (scale > 0), 1 / scale, 0.0)
    offset = (now.w[:, 1] - now.w[:, 0]) * weight / limit.NUDGE
    if not forced:
        # The offset along the flow is neutral on every orbit, and would make a cycle look a torus.
        along = unit(now.slope[:, 0] * weight)
        offset = offset - along * dot(along, offset)
    length = norm(offset)
    usable = (length > _LOST) & jnp.isfinite(length)
    growth = segment.growth + jnp.log(jnp.where(usable, length, _LOST))
    return segment._replace(
        direction=jnp.where(usable, offset / length, generic_direction(system.size)),
        growth=growth,
        growth_area=segment.growth_area + (segment.growth + growth) / 2 * (now.t - was.t),
    )
