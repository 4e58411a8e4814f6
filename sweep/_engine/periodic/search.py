"""The state of the search for a cycle, and the loop that it calls for next."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import thresholds as limit
from sweep._engine.linalg import reciprocal
from sweep._engine.periodic import tolerance
from sweep._engine.periodic.integration import Plan, Style
from sweep._engine.periodic.newton import NewtonStep
from sweep._engine.records import Integrator, Shared
from sweep._engine.system.field import Field
from sweep._engine.system.switches import only_sliding
from sweep._engine.system.system import System

_SEED = 1e-100
"""A population that has underflowed is reseeded at this share of its peak."""
_MOST_EFFORT = 20
_ROUNDING = 1e-14


class Guess(NamedTuple, Generic[A]):
    """A trajectory that has nearly closed, and what is expected of its next loop."""

    at: Integrator[A]
    period: A
    faded: PerState[A]
    extent: A
    miss: A
    loop_steps: A
    may_double: A
    has_moved: A
    """Whether Newton steps have brought it here, and not the flow alone."""


class Search(NamedTuple):
    guess: Guess[Array]
    """Kept up to date, but for `w` and `period`, which `step` holds."""
    step: NewtonStep
    rtol: Array
    radius: Array
    """That of the trust region."""
    loops: Array
    steps: Array
    check: tolerance.PeriodCheck
    itinerary: Array | None
    """The last trusted loop's number of resets, and the side of each threshold where it began."""


def begin(field: Field, shared: Shared, guess: Guess[Array]) -> Search:
    zero, step = jnp.zeros_like(guess.miss), NewtonStep.none(guess.at.w, guess.period)
    rtol, check = tolerance.first(shared.rtol, guess.miss), tolerance.PeriodCheck.none()
    guess = guess._replace(at=guess.at._replace(sides=only_sliding(guess.at.sides)))
    first = itinerary(field, guess.at, zero) if field.system.resets else None
    return Search(
        guess,
        step,
        rtol,
        radius=zero + jnp.inf,
        loops=zero,
        steps=zero,
        check=check,
        itinerary=first,
    )


def itinerary(field: Field, start: Integrator[Array], resets: Array) -> Array:
    """Where this changes the return map may jump, so no Newton step may change it."""
    return jnp.concatenate([resets[None], 1.0 * field.conditions(start.t, start.w).sides])


def plan_for(field: Field, search: Search, shared: Shared, style: Style) -> tuple[Plan, Array]:
    """The next loop, and the offset from its start to the equilibrium that it may circle."""
    system, guess, step = field.system, search.guess, search.step
    w = step.origin + step.share * step.vector * step.scale
    floor = jnp.maximum(step.origin / 100, jnp.where(system.is_fed, 0.0, _SEED * guess.at.peak))
    at = guess.at._replace(w=jnp.where(system.is_linear_positive, jnp.maximum(w, floor), w))
    scale = _scale(system, at)
    weight = jnp.where(guess.faded, 0.0, reciprocal(scale))
    section, centre = system.kind.section.for_loop(field, at, weight, guess.extent, step.period)
    span = tolerance.span(section, guess.extent)
    allowed = jnp.maximum(search.rtol * span, _ROUNDING)
    max_step = section.longest_step(shared.max_step, at.forcing_period)
    if system.resets:
        max_step = jnp.minimum(max_step, step.period / (2 * limit.STEPS_BETWEEN_RESETS))
    plan = Plan(
        start=at,
        section=section,
        scale=scale,
        nudge=jnp.sqrt(allowed * span) if style.apart else jnp.full_like(span, limit.NUDGE),
        period=step.period + step.share * step.period_change,
        extent=guess.extent,
        miss=guess.miss + step.length / jnp.minimum(guess.extent, 1.0),
        measured=(search.rtol <= 3 * shared.rtol) | (any(system.stages) and not system.resets),
        max_steps=1000 + _MOST_EFFORT * guess.loop_steps,
        rtol=allowed,
        max_step=max_step,
    )
    return plan, centre


def _scale(system: System, at: Integrator[Array]) -> Array:
    """The unit of each state's offsets. In a trough, a logarithm's grows with the depth."""
    linear = jnp.where(system.is_positive, at.w, at.size)
    scale = jnp.where(system.is_log, 1 + jnp.maximum(at.peak - at.w, 0.0) / 4, linear)
    return jnp.where(system.absent(at.w, at.peak) | system.has_run_out(at.w), 0.0, scale)
