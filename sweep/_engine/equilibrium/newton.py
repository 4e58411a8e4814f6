"""Newton's method for an equilibrium, with vanishing populations held at zero."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_NEWTON_STEPS = 6
TO_ZERO = 1e-30
"""Vanishing populations shrink by this factor or more. Exact zeros would lose their ratios."""


class Outlook(NamedTuple):
    """What one Newton step says about the nearest equilibrium."""

    distance: Array
    """Infinite where that equilibrium cannot attract."""
    vanishing: Array
    scale: Array
    fastest_rate: Array
    stiffness: Array
    """The same, with the vanished states that still hold an explicit solver back."""
    regrowing: Array
    """States that would now come back from a trough too deep to be tracked."""


class Root(NamedTuple):
    x: Array
    last_step: Array
    f: Array
    jacobian: Array


@jax.jit
def outlook(field: Field, t: Array, w: Array, peak: Array) -> Outlook:
    """The cheap test that is made after every round of steps."""
    system = field.system
    raised = above_traces(system, peak)
    is_trace, peak = (raised > peak) | _holds_a_trace(system, w), raised
    x, absent = system.physical(w), system.absent(w, peak)
    f, jacobian = field.jacobian(t, x)
    f = field.without_cancelling(t, x, f)
    faded = system.below(w, peak, limit.GONE)
    gone = _with_dependants(
        system, absent | (faded & _is_falling(system, t, x, f)), faded, x, jacobian
    )
    rate = linalg.fastest_rate(linalg.without(gone & ~is_trace, jacobian))
    stiffness = linalg.fastest_rate(linalg.without(gone & (system.is_log | (w == 0)), jacobian))
    jacobian = linalg.without(gone, jacobian)
    # A state that has only ever held rounding noise takes its size from those that drive it.
    driven = jnp.abs(jacobian) @ jnp.abs(x) * (limit.SIZE_MEMORY / (rate + TINY))
    scale = jnp.where(system.is_positive, jnp.abs(x), jnp.maximum(peak, driven))
    scale = jnp.where(scale > 0, scale, 1.0)
    step, sign = _newton_step(jacobian, f, scale, gone, neutral_rate(system, t, rate))
    vanishing = gone | (system.is_positive & (step < limit.VANISHING_STEP))
    left = jnp.where(system.is_log, jnp.exp(jnp.minimum(w - peak, 0.0)), jnp.abs(w) / (peak + TINY))
    distance = jnp.where(vanishing, jnp.where(absent, 0.0, left), jnp.abs(step)).max()
    sunk = (x < limit.UNTRACKED) & system.is_linear_positive & ~system.is_fed & ~absent
    regrowing = sunk & (jnp.where(sunk, f, 0.0).sum() > 0)
    may_attract = (sign > 0) & ~(system.is_log & vanishing & ~absent & (f > 0)).any()
    return Outlook(
        jnp.where(may_attract, distance, jnp.inf), vanishing, scale, rate, stiffness, regrowing
    )


def solve(field: Field, t: Array, x: Array, near: Outlook) -> Root:
    slowest = neutral_rate(field.system, t, near.fastest_rate)

    def improve(_: int, root: Root) -> Root:
        step, _ = _newton_step(root.jacobian, root.f, near.scale, near.vanishing, slowest)
        x = root.x + step * near.scale
        return Root(x, jnp.abs(step).max(), *field.jacobian(t, x))

    # Far below a huge value is not yet rare.
    commonest = jnp.where(near.vanishing, x, 1.0).max(initial=1.0)
    x = jnp.where(near.vanishing, x * (TO_ZERO / commonest), x)
    start = Root(x, jnp.zeros_like(t), *field.jacobian(t, x))
    return jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)


def above_traces(system: System, peak: Array) -> Array:
    """The peaks, raised where a state has held nothing but what absent populations leave in it."""
    if not (system.is_log.any() and system.is_linear_positive.any()):
        return peak
    return jnp.where(system.is_linear_positive & (peak > 0), jnp.maximum(peak, limit.TRACE), peak)


def _holds_a_trace(system: System, w: Array) -> Array | bool:
    """States that have fallen to what a vanished population leaves in them."""
    if not (system.is_log.any() and system.is_linear_positive.any()):
        return False
    return (w > limit.UNDERFLOWED) & (w < limit.TRACE) & system.is_linear_positive


def neutral_rate(system: System, t: Array, fastest: Array) -> Array:
    """Rates below this count as zero."""
    slowest = 1 / (limit.FORESIGHT * t)
    return jnp.maximum(slowest, limit.CONSERVED_RATE * fastest) if system.conserved else slowest


def _is_falling(system: System, t: Array, x: Array, f: Array) -> Array:
    # A population with an inflow may be rare and yet at rest.
    falls = jnp.where(system.is_log, f <= 0, f * t * limit.FORESIGHT < -x)
    return falls | (abs(x) < limit.UNDERFLOWED)


def _with_dependants(system: System, gone: Array, faded: Array, x: Array, jacobian: Array) -> Array:
    """A short-lived state follows its sources down, though its slope is too small to show it."""
    if not system.is_linear_positive.any() or system.is_positive.sum() < 2:
        return gone
    flows = jnp.abs(jacobian) * jnp.abs(x)
    may_follow = faded & system.is_linear_positive

    def spread(_: int, gone: Array) -> Array:
        return gone | (may_follow & (flows @ gone > 0.9 * linalg.diagonal(flows)))

    return jax.lax.fori_loop(0, int(system.is_linear_positive.sum()), spread, gone)


@jax.jit
def _newton_step(
    jacobian: Array, f: Array, scale: Array, held: Array, slowest: Array
) -> tuple[Array, Array]:
    """Newton's step in units of `scale`, and a sign that is positive at every stable equilibrium.

    It is an implicit Euler step of length `1 / slowest`. That keeps conserved totals, and lands on
    a line of equilibria where the flow itself would.
    """
    matrix = linalg.without(held, linalg.rescale(jacobian, scale))
    residual = jnp.where(held, 0.0, f / scale)
    step, sign = linalg.eliminate(slowest * linalg.eye(matrix) - matrix, residual[:, None])
    return step[:, 0], sign
