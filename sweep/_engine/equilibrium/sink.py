"""The equilibrium that a state is near, and the evidence that the trajectory goes there."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.equilibrium import basin, newton, stability
from sweep._engine.equilibrium.newton import Outlook, Root
from sweep._engine.equilibrium.stability import Linearisation
from sweep._engine.records import Integrator, Shared
from sweep._engine.system.field import Field
from sweep._engine.system.switches import SLIDING, only_sliding
from sweep._engine.system.system import System

_BALANCED, _ZEROED = 1e-13, 1e-20
_ROUNDING = 1e-15


class Equilibrium(NamedTuple, Generic[A]):
    x: PerState[A]
    vanished: PerState[A]
    """The positive states that are zero here."""
    solved: A
    stable: A
    """Whether it was solved for, and no eigenvalue is positive or too near zero to tell."""
    exponent: A
    """The leading eigenvalue's real part, neutral directions aside."""
    algebraic: A
    """Whether states vanish along a neutral direction, and so more slowly than exponentially."""
    rate: A
    """The size of the Jacobian, against which the exponent's sign is judged."""
    neutral: A
    """The number of zero eigenvalues."""
    distance: A
    strain: A
    """The share of the sink's pull that nonlinear terms cancel, at worst, at this distance."""
    double_root: A
    meets_threshold: A
    """Whether a reset could yet fire on the way."""


def settle(system: System, shared: Shared, approach: Integrator[Array]) -> Equilibrium[Array]:
    field = Field(system, shared.params, approach.swept)
    t, w, peak = approach.t, approach.w, newton.above_traces(system, approach.peak)
    if approach.sides is not None:
        # Faster than any rate along the surface, so that it does not show in the exponent.
        pull = 3 * linalg.fastest_rate(field.jacobian(t, system.physical(w))[1]) + 10 / t
        field = field.on(only_sliding(approach.sides), pull)
    near, here = newton.outlook(field, t, w, peak), system.physical(w)
    root, vanishing = newton.solve(field, t, here, near), near.vanishing

    # Populations too rare to matter are set aside: the field may have no Jacobian at their zero.
    dying = vanishing & system.is_log & system.below(w, peak, limit.GONE) & ~system.absent(w, peak)
    aside = dying | system.absent(w, peak)
    scale = jnp.where(vanishing & ~aside, system.physical(peak), near.scale)
    matrix = linalg.rescale(root.jacobian, scale)
    linear = stability.linearise(system, t, matrix, aside, near.fastest_rate)
    exponent = jnp.maximum(linear.exponent, stability.invasion_rate(field, t, w, root.x, dying))
    slides = approach.sides is not None and (approach.sides == SLIDING).any()
    if approach.sides is not None:  # with no direction along the surface, it arrives in finite time
        exponent = jnp.where(slides & (exponent < -0.9 * field.pull), -jnp.inf, exponent)

    offset = jnp.where(aside, 0.0, (here - root.x) / scale)
    strain, rise, meets = basin.examine_rim(
        field, t, root.x, offset, scale, linear, vanishing, aside
    )
    distance = jnp.abs(offset).max()
    strain = jnp.where(distance < _blur(linear), 0.0, strain)
    may_recover = (dying & (rise > 0)).any()
    solved = _is_solved(system, here, near, root, linear, slides)
    return Equilibrium(
        x=jnp.where(vanishing, 0.0, root.x),
        vanished=vanishing,
        solved=solved,
        stable=solved & (exponent < -limit.HYPERBOLIC * linear.rate),
        exponent=exponent,
        algebraic=jnp.where(vanishing, linear.slow, 0.0).sum() > 0.5,
        rate=linear.rate,
        neutral=linear.neutral,
        distance=distance,
        strain=jnp.where(may_recover, jnp.maximum(strain, 1.0), strain),
        double_root=_is_double_root(near, root, linear),
        meets_threshold=meets,
    )


def _is_double_root(near: Outlook, root: Root, linear: Linearisation) -> Array:
    """There Newton's method only halves the distance with each step."""
    slow = (root.last_step > jnp.maximum(near.distance / 100, _blur(linear))) & (
        linear.neutral == 0
    )
    return slow & (near.distance < limit.DOUBLE_ROOT) & ~near.vanishing.any()


def _blur(linear: Linearisation) -> Array:
    """Beside a bifurcation, rounding alone leaves the equilibrium's place this uncertain."""
    blur = _ROUNDING * linear.rate / jnp.abs(linear.exponent)
    return jnp.clip(blur, limit.SOLVED, limit.SOLVED_NEUTRAL)


def _is_solved(
    system: System,
    here: Array,
    near: Outlook,
    root: Root,
    linear: Linearisation,
    slides: Array | bool,
) -> Array:
    converged = root.last_step < jnp.where(linear.neutral > 0, limit.SOLVED_NEUTRAL, _blur(linear))
    fed = _is_fed(here, near, root, linear)
    feasible = jnp.where(near.vanishing, system.is_log | ~fed, ~system.is_log | (root.x > 0)).all()
    return (
        converged
        & feasible
        & ((linear.neutral <= system.conserved) | _is_balanced(near, root, slides))
    )


def _is_fed(here: Array, near: Outlook, root: Root, linear: Linearisation) -> Array:
    """An inflow, however small, keeps a state off zero, unless its source vanishes as well."""
    flows = jnp.abs(root.jacobian * root.x)
    leftover = jnp.where(near.vanishing & jnp.isfinite(flows), flows, 0.0).sum(axis=1)
    return jnp.abs(root.f) > newton.TO_ZERO**0.5 * linear.pull * jnp.abs(here) + 2 * leftover


def _is_balanced(near: Outlook, root: Root, slides: Array | bool) -> Array:
    """A slow drift can pass for a neutral direction, but leaves a residual beyond rounding."""
    size = jnp.abs(root.x)
    zeroed = jnp.where(slides, _BALANCED, _ZEROED)  # two fields cancel there, and leave rounding
    slack = jnp.where(near.vanishing, 100 * size, _BALANCED * size + zeroed * near.scale)
    return (near.vanishing | (jnp.abs(root.f) <= jnp.abs(root.jacobian) @ slack)).all()
