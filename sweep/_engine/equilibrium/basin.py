"""Whether a trajectory is caught by a stable equilibrium.

The linear flow has a quadratic Lyapunov function. If it still falls under the whole field, all
round the level set through the trajectory's state, then the trajectory cannot leave that ellipsoid.
The level set is sampled at the state itself, at its axis crossings and at its extremes.
"""

import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine import linalg
from sweep._engine.equilibrium.stability import SQUARINGS, Linearisation
from sweep._engine.linalg import TINY
from sweep._engine.system.field import Field


def strain_on_rim(
    field: Field,
    t: Array,
    centre: Array,
    offset: Array,
    scale: Array,
    linear: Linearisation,
    vanishing: Array,
    aside: Array,
) -> tuple[Array, Array]:
    """The share of the pull that nonlinear terms cancel at worst, and each state's highest slope.

    `offset` is the trajectory's, in units of `scale`.
    """
    form = linalg.lyapunov_form(linear.flow, linear.time, SQUARINGS)
    level = offset @ form @ offset

    def worst(so_far: tuple[Array, Array], ray: Array) -> tuple[tuple[Array, Array], None]:
        ray = ray * jnp.sqrt(level / (ray @ form @ ray + TINY))
        x = centre + jnp.where(aside, 0.0, ray) * scale
        # The ellipsoid reaches below zero, where no population goes. Fold it back.
        x = jnp.where(vanishing, jnp.abs(x), x)
        ray, f = (x - centre) / scale, field.without_cancelling(t, x, field.derivative(t, x))
        nonlinear = jnp.where(aside, 0.0, f / scale - linear.matrix @ ray)
        push = 2 * (form @ ray) @ nonlinear / (ray @ ray + TINY)
        return (jnp.maximum(so_far[0], push), jnp.maximum(so_far[1], f)), None

    rays = jnp.concatenate([offset[None], linalg.eye(form), linalg.inverse(form).T])
    nothing = jnp.full((), -jnp.inf, float), jnp.full_like(centre, -jnp.inf)
    return jax.lax.scan(worst, nothing, jnp.concatenate([rays, -rays]))[0]
