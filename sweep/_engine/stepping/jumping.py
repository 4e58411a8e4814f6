"""One jump of a trajectory and its copies: an impulse, or an iteration of a map."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.stepping.motion import LEFT_THE_DOMAIN, WENT_NEGATIVE
from sweep._engine.system.field import Field
from sweep._engine.system.log_jumps import jumped


class Jump(NamedTuple):
    w: Array
    """(copy, state)"""
    negative: Array | np.bool_ = np.False_
    log_stretch: Array | float = np.float64(0)

    @property
    def stands(self) -> Array:
        return ~jnp.isnan(self.w[0]).any() & ~self.negative

    @property
    def fault(self) -> Array:
        return jnp.where(self.negative, WENT_NEGATIVE, LEFT_THE_DOMAIN)


@partial(jax.jit, static_argnums=1)
def after(field: Field, k: int, t: Array, w: Array) -> tuple[Array, Array]:
    """The copies after the system's jump `k`, and whether a positive state has gone negative.

    `t` is their time, or has one for each.
    """
    system = field.system
    jump = partial(jumped, system, system.jumps[k], field.params)
    parts = jnp.stack([w, system.physical_of_copies(w), t[..., None] + jnp.zeros_like(w)], axis=1)
    new, negative = linalg.each(lambda copy: jump(copy[2, 0] if t.ndim else t, *copy[:2]), parts)
    return new, negative[0]
