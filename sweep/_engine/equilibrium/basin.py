"""Whether a trajectory is caught by a stable equilibrium.

The linear flow has a quadratic Lyapunov function. If it still falls under the whole field, all
round the level set through the trajectory's state, then the trajectory cannot leave that ellipsoid.
The level set is sampled at the state itself, at its axis crossings and at its extremes.
No threshold of a reset may pass through the ellipsoid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import linalg
from sweep._engine.equilibrium.stability import SQUARINGS, Linearisation
from sweep._engine.linalg import TINY
from sweep._engine.system import conditions
from sweep._engine.system.field import Field

_BERTH = 1.25
"""The factor by which the ellipsoid must be able to grow before it meets a reset's threshold."""


class Rim(NamedTuple):
    strain: Array
    """The share of the pull that nonlinear terms cancel at worst."""
    rise: Array
    """Each state's highest slope."""
    meets_threshold: Array


def examine_rim(
    field: Field,
    t: Array,
    centre: Array,
    offset: Array,
    scale: Array,
    linear: Linearisation,
    vanishing: Array,
    aside: Array,
) -> Rim:
    """`offset` is the trajectory's, in units of `scale`."""
    form = linalg.lyapunov_form(linear.flow, linear.time, SQUARINGS)
    level = offset @ form @ offset

    def on_rim(ray: Array, level: Array) -> Array:
        ray = ray * jnp.sqrt(level / (ray @ form @ ray + TINY))
        x = centre + jnp.where(aside, 0.0, ray) * scale
        # The ellipsoid reaches below zero, where no population goes. Fold it back.
        return jnp.where(vanishing, jnp.abs(x), x)

    def worst(so_far: tuple[Array, Array], ray: Array) -> tuple[tuple[Array, Array], None]:
        x = on_rim(ray, level)
        ray, f = (x - centre) / scale, field.without_cancelling(t, x, field.derivative(t, x))
        nonlinear = jnp.where(aside, 0.0, f / scale - linear.matrix @ ray)
        push = 2 * (form @ ray) @ nonlinear / (ray @ ray + TINY)
        return (jnp.maximum(so_far[0], push), jnp.maximum(so_far[1], f)), None

    rays = jnp.concatenate([offset[None], linalg.eye(form), linalg.inverse(form).T])
    nothing = jnp.full((), -jnp.inf, float), jnp.full_like(centre, -jnp.inf)
    strain, rise = jax.lax.scan(worst, nothing, jnp.concatenate([rays, -rays]))[0]
    if (resets := field.system.resets) is None:
        return Rim(strain, rise, jnp.zeros((), bool))

    def read(x: Array) -> conditions.Reading:
        return conditions.read(jnp, resets.conditions.graph, t, jnp.unstack(x), field.params)

    # Each guard is at its most extreme along one more ray.
    gradients = jnp.where(aside, 0.0, linalg.jacobian(lambda x: read(x).guards, centre)[1] * scale)
    rays = jnp.concatenate([rays, jnp.nan_to_num(gradients) @ linalg.inverse(form)])
    sides = jax.lax.map(
        lambda ray: read(on_rim(ray, _BERTH**2 * level)).sides, jnp.concatenate([rays, -rays])
    )
    return Rim(strain, rise, (sides != read(centre).sides).any())
