"""Sinks: solve for the equilibrium, test its stability, and test that the trajectory is caught."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.fences import fence
from sweep._engine.linalg import TINY, every, eye, largest, matmul, total
from sweep._engine.records import Values
from sweep._engine.system import Field, Shared, System

_NEWTON_STEPS = 6
_SQUARINGS = 46
_BALANCED, _ZEROED = 1e-13, 1e-20
_ROUNDING = 1e-15
_TO_ZERO = 1e-30
"""Vanishing populations shrink by this factor. Exact zeros would lose their ratios."""


class Approach(NamedTuple):
    """A state that may be near an equilibrium."""

    swept: Values
    t: Values
    w: Values
    peak: Values


class Equilibrium(NamedTuple):
    x: Values
    vanished: Values
    """(state, point): positive states that are zero here."""
    stable: Values
    """Whether it was solved for, and no eigenvalue is positive or too near zero to tell."""
    exponent: Values
    """The leading eigenvalue's real part, neutral directions aside."""
    rate: Values
    """The size of the Jacobian, against which the exponent's sign is judged."""
    neutral: Values
    """The number of zero eigenvalues."""
    distance: Values
    strain: Values
    """The share of the sink's pull that nonlinear terms cancel, at worst, at this distance."""


class Outlook(NamedTuple):
    """What one Newton step says about the nearest equilibrium."""

    distance: Array
    """Infinite where that equilibrium cannot attract."""
    vanishing: Array
    scale: Array
    fastest_rate: Array


def outlook(field: Field, t: Array, w: Array, peak: Array) -> Outlook:
    """The cheap test that the lane pool makes after every round."""
    system = field.system
    x = fence(system.physical(w))
    f, jacobian = linalg.jacobian(partial(field.derivative, t), x)
    f, absent = field.without_cancelling(t, x, f), system.absent(w, peak)
    # A population with an inflow may be rare and yet at rest.
    falling = jnp.where(system.is_log, f <= 0, f * t * limit.FORESIGHT < -x) | (
        abs(x) < limit.UNDERFLOWED
    )
    gone = fence(absent | (system.below(w, peak, limit.GONE) & falling))
    jacobian = fence(jnp.where(gone[None] | gone[:, None], 0.0, jacobian))
    rate = fence(linalg.fastest_rate(jacobian))
    # A state that has only ever held rounding noise takes its size from those that drive it.
    driven = limit.SIZE_MEMORY * linalg.matvec(jnp.abs(jacobian), jnp.abs(x)) / (rate + TINY)
    scale = jnp.where(system.is_positive, jnp.abs(x), jnp.maximum(peak, driven))
    scale = fence(jnp.where(scale > 0, scale, 1.0))
    step, sign = _newton_step(jacobian, f, scale, gone, _neutral_rate(system, t, rate))
    vanishing = gone | (system.is_positive & (step < limit.VANISHING_STEP))
    left = jnp.where(system.is_log, jnp.exp(jnp.minimum(w - peak, 0)), jnp.abs(w) / (peak + TINY))
    distance = largest(jnp.where(vanishing, jnp.where(absent, 0.0, left), jnp.abs(step)))
    may_attract = (sign > 0) & every(~(system.is_log & vanishing & ~absent & (f > 0)))
    return Outlook(jnp.where(may_attract, distance, jnp.inf), vanishing, scale, rate)


def settle(system: System, shared: Shared, approach: Approach) -> Equilibrium:
    """The equilibrium that each state is near, and the evidence for going there."""
    field = Field.of(system, shared.params, approach.swept)
    t, w, peak = approach.t, approach.w, approach.peak
    derivative = partial(field.derivative, t)
    near = fence(outlook(field, t, w, peak))
    vanishing, here = near.vanishing, fence(system.physical(w))
    slowest = fence(_neutral_rate(system, t, near.fastest_rate))

    def newton(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        f, jacobian = linalg.jacobian(derivative, carry[0])
        step, _sign = _newton_step(jacobian, f, near.scale, vanishing, slowest)
        return carry[0] + step * near.scale, largest(jnp.abs(step))

    start = jnp.where(vanishing, here * _TO_ZERO, here)
    x, last_step = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, (start, jnp.zeros_like(t)))
    f, jacobian = linalg.jacobian(derivative, x)

    # Populations too rare to matter are set aside: the field may have no Jacobian at their zero.
    absent = system.absent(w, peak)
    aside = fence(absent | (vanishing & system.is_log & system.below(w, peak, limit.GONE)))
    scale = jnp.where(vanishing & ~aside, system.physical(peak), near.scale)
    matrix = fence(jnp.where(aside[None] | aside[:, None], 0.0, linalg.rescale(jacobian, scale)))
    rate = fence(largest(total(jnp.abs(matrix))))
    # Vanishing populations that stay in the matrix bring their rounding noise with them.
    slowest = fence(jnp.maximum(slowest, _neutral_rate(system, t, linalg.fastest_rate(matrix))))
    pull = fence(2 * rate + 1e3 * slowest)
    matrix = matrix - eye(matrix) * aside * pull
    neutral = linalg.null_projector(matrix, slowest)
    flow, time = linalg.short_flow(fence(matrix - pull * neutral))
    exponent = linalg.dominant(flow, _SQUARINGS).log_modulus / time
    neutral_count = jnp.round(linalg.trace(neutral))
    exponent = jnp.where(total(aside * 1.0) + neutral_count < system.size, exponent, -jnp.inf)

    offset = fence(jnp.where(aside, 0.0, (here - x) / scale))
    form = linalg.lyapunov_form(flow, time, _SQUARINGS)
    rim = fence(jnp.where(aside[:, None], 0.0, _rim(form, offset)))
    states = x[:, None] + rim * scale[:, None]
    # The ellipsoid reaches below zero, where no population goes. Fold it back.
    states = fence(jnp.where(vanishing[:, None], jnp.abs(states), states))
    rim = fence((states - x[:, None]) / scale[:, None])
    rim_slope = fence(field.without_cancelling(t, states, derivative(states)))
    nonlinear = jnp.where(aside[:, None], 0.0, rim_slope / scale[:, None] - matmul(matrix, rim))
    push = 2 * total(matmul(form, rim) * nonlinear) / (total(rim**2) + TINY)
    distance = largest(jnp.abs(offset))
    # Beside a bifurcation, rounding alone blurs the equilibrium's place.
    blur = jnp.clip(_ROUNDING * rate / jnp.abs(exponent), limit.SOLVED, limit.SOLVED_NEUTRAL)
    strain = jnp.where(distance < blur, 0.0, largest(push))

    dying = aside & ~absent
    recovers = largest(largest(jnp.where(dying[:, None], rim_slope, 0.0))) > 0
    invasion = largest(jnp.where(dying, _invasion_rates(field, t, w, x, dying), -jnp.inf))
    # An inflow, however small, keeps a population off zero.
    inflow = vanishing & ~system.is_log & (jnp.abs(f) > jnp.sqrt(_TO_ZERO) * pull * jnp.abs(here))
    solved = last_step < jnp.where(neutral_count > 0, limit.SOLVED_NEUTRAL, blur)
    solved &= every(~inflow & (vanishing | ~system.is_log | (x > 0)))
    # A slow drift can pass for a neutral direction, but leaves more of a residual than rounding.
    slack = jnp.where(vanishing, 100 * jnp.abs(x), _BALANCED * jnp.abs(x) + _ZEROED * near.scale)
    balanced = every(vanishing | (jnp.abs(f) <= linalg.matvec(jnp.abs(jacobian), slack)))
    solved &= (neutral_count <= system.conserved) | balanced
    exponent = jnp.maximum(exponent, invasion)
    return Equilibrium(
        x=jnp.where(vanishing, 0.0, x),
        vanished=vanishing,
        stable=solved & (exponent < -limit.HYPERBOLIC * rate),
        exponent=exponent,
        rate=rate,
        neutral=neutral_count,
        distance=distance,
        strain=jnp.where(recovers, jnp.maximum(strain, 1.0), strain),
    )


def _neutral_rate(system: System, t: Array, fastest: Array) -> Array:
    slowest = 1 / (limit.FORESIGHT * t)
    return jnp.maximum(slowest, limit.CONSERVED_RATE * fastest) if system.conserved else slowest


def _newton_step(
    jacobian: Array, f: Array, scale: Array, held: Array, slowest: Array
) -> tuple[Array, Array]:
    """Newton's step in units of `scale`, and a sign that is positive at every stable equilibrium.

    It is an implicit Euler step of length `1 / slowest`. That keeps conserved totals, and lands on
    a line of equilibria where the flow itself would.
    """
    matrix = jnp.where(held[None] | held[:, None], 0.0, linalg.rescale(jacobian, scale))
    residual = jnp.where(held, 0.0, f / scale)
    step, sign = linalg.eliminate(slowest * eye(matrix) - matrix, residual[:, None])
    return step[:, 0], sign


def _rim(form: Array, offset: Array) -> Array:
    """(state, sample, lane): points on the Lyapunov function's level set through `offset`.

    They are the offset itself, the level set's axis crossings and its extremes in each state.
    """
    axes = jnp.broadcast_to(eye(form), form.shape)
    rays = fence(jnp.concatenate([offset[:, None], axes, linalg.inverse(form)], axis=1))
    level = fence(total(rays * matmul(form, rays)))
    rays = rays * jnp.sqrt(level[0] / (level + TINY))
    return jnp.concatenate([rays, -rays], axis=1)


def _invasion_rates(field: Field, t: Array, w: Array, x: Array, dying: Array) -> Array:
    """The growth rates of dying populations beside the equilibrium `x` of the rest."""
    rates = field.per_capita(t, x)
    if not field.system.ratio_dependent:
        return rates
    # Falling at different rates changes their ratios, which may turn a fall into a recovery.
    heading = jnp.where(dying, rates, 0.0)
    heading = heading / (largest(jnp.abs(heading)) + TINY)
    future = w[:, None] + heading[:, None] * jnp.array([1.0, 10.0, 100.0, 1e4])[:, None]
    later = field.per_capita(
        t, jnp.where(dying[:, None], field.system.physical(future), x[:, None])
    )
    return jnp.maximum(rates, jnp.max(later, axis=1))
