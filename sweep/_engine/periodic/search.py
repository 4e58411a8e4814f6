"""The state of the search for a cycle, and the loop that it calls for next."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.periodic import tolerance
from sweep._engine.periodic.integration import Plan, Style
from sweep._engine.periodic.newton import NewtonStep
from sweep._engine.periodic.return_map import inverse_scale, section_through
from sweep._engine.records import Shared, Values
from sweep._engine.stepping.control import Accuracy, longest_step
from sweep._engine.stepping.section import Section
from sweep._engine.system.field import Field
from sweep._engine.system.switches import only_sliding
from sweep._engine.system.system import System

_SEED = 1e-100
"""A population that has underflowed is reseeded at this share of its peak."""
_MOST_EFFORT = 20
_ROUNDING = 1e-14


class Guess(NamedTuple):
    """A trajectory that has nearly closed, and what is expected of its next loop."""

    swept: Values
    forcing_period: Values
    t: Values
    h: Values
    w: Values
    period: Values
    size: Values
    peak: Values
    faded: Values
    extent: Values
    miss: Values
    loop_steps: Values
    may_double: Values
    has_moved: Values
    """Whether Newton steps have brought it here, and not the flow alone."""
    sides: Values | None


class Search(NamedTuple):
    guess: Guess
    """Kept up to date, but for `w` and `period`, which `step` holds."""
    step: NewtonStep
    rtol: Array
    radius: Array
    """That of the trust region."""
    loops: Array
    steps: Array
    check: tolerance.PeriodCheck


def begin(shared: Shared, guess: Guess) -> Search:
    zero, step = jnp.zeros_like(guess.t), NewtonStep.none(guess.w, guess.period)
    rtol, check = tolerance.first(shared.rtol, guess.miss), tolerance.PeriodCheck.none()
    guess = guess._replace(sides=only_sliding(guess.sides))
    return Search(guess, step, rtol, zero + jnp.inf, zero, zero, check)


def plan_for(field: Field, search: Search, shared: Shared, style: Style) -> tuple[Plan, Array]:
    """The next loop, and the offset from its start to the equilibrium that it may circle."""
    system, guess, step = field.system, search.guess, search.step
    w = step.origin + step.share * step.vector * step.scale
    floor = jnp.maximum(step.origin / 100, _SEED * guess.peak)
    w = jnp.where(system.is_linear_positive, jnp.maximum(w, floor), w)
    scale = _scale(system, w, guess)
    weight = jnp.where(guess.faded, 0.0, inverse_scale(scale))
    if style.forced:
        section, centre = Section(w, weight, jnp.zeros_like(w)), jnp.zeros_like(w)
        longest = longest_step(shared.max_step, guess.forcing_period)
    else:
        field, longest = field.on(guess.sides, 0 * guess.t), shared.max_step
        section, centre = section_through(field, guess.t, w, weight, guess.extent, step.period)
    span = tolerance.span(guess.extent, style.forced)
    allowed = jnp.maximum(search.rtol * span, _ROUNDING)
    plan = Plan(
        t=guess.t,
        h=guess.h,
        section=section,
        scale=scale,
        nudge=jnp.sqrt(allowed * span) if style.apart else jnp.full_like(span, limit.NUDGE),
        period=step.period + step.share * step.period_change,
        extent=guess.extent,
        miss=guess.miss + step.length / jnp.minimum(guess.extent, 1.0),
        forcing_period=guess.forcing_period,
        measured=(search.rtol <= 3 * shared.rtol) | any(system.stages),
        max_steps=1000 + _MOST_EFFORT * guess.loop_steps,
        accuracy=Accuracy(allowed, guess.size, guess.peak, longest),
        sides=guess.sides,
    )
    return plan, centre


def _scale(system: System, w: Array, guess: Guess) -> Array:
    """The unit of each state's offsets. In a trough, a logarithm's grows with the depth."""
    linear = jnp.where(system.is_positive, w, guess.size)
    scale = jnp.where(system.is_log, 1 + jnp.maximum(guess.peak - w, 0.0) / 4, linear)
    return jnp.where(system.absent(w, guess.peak), 0.0, scale)
