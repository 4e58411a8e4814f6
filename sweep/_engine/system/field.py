"""The vector field at one point's parameters, in the user's coordinates and in the working ones.

Methods are under `jit` so that the model is traced once, however many stages and kernels call it.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.system.factoring import with_quotients
from sweep._engine.system.system import Scalars, System


@partial(jax.tree_util.register_dataclass, data_fields=["fixed", "swept"], meta_fields=["system"])
@dataclass(frozen=True)
class Field:
    system: System
    fixed: Array
    swept: Array

    @property
    def params(self) -> Scalars:
        params = list(jnp.unstack(self.fixed))
        for index, value in zip(self.system.swept, jnp.unstack(self.swept), strict=True):
            params[index] = value
        return params

    @jax.jit
    def derivative(self, t: Array, x: Array) -> Array:
        return jnp.stack(self.system.equations(t, jnp.unstack(x), self.params))

    @jax.jit
    def jacobian(self, t: Array, x: Array) -> tuple[Array, Array]:
        """The derivative, and its Jacobian."""
        return linalg.jacobian(partial(self.derivative, t), x)

    @jax.jit
    def per_capita(self, t: Array, x: Array) -> Array:
        """The derivative of the working coordinates, from the physical state."""
        system = self.system
        if not any(system.logs):
            return self.derivative(t, x)
        f, rates = with_quotients(system.equations, t, jnp.unstack(x), self.params)
        for i in np.flatnonzero(system.cancels_below):
            along = np.eye(system.size)[i]
            slope = jax.jvp(partial(self.derivative, t), (x * (1 - along / 2),), (along,))[1]
            rates[i] = jnp.where(x[i] < system.cancels_below[i], slope[i], rates[i])
        return jnp.stack([(rates if is_log else f)[i] for i, is_log in enumerate(system.logs)])

    def without_cancelling(self, t: Array, x: Array, f: Array) -> Array:
        """The derivative `f` at `x`, with its sign made right where a rare state's terms cancel."""
        if not any(self.system.cancels_below):
            return f
        return jnp.where(self.system.is_log, self.per_capita(t, x) * x, f)

    @jax.jit
    def slope(self, t: Array, w: Array) -> Array:
        return self.per_capita(t, self.system.physical(w))

    @jax.jit
    def slope_of_copies(self, t: Array, w: Array) -> Array:
        """For (copy, state). It ties each copy to the first, so it is not for taking Jacobians."""
        return linalg.each(partial(self.per_capita, t), self.system.physical_of_copies(w))

    @jax.jit
    def working_jacobian(self, t: Array, w: Array) -> tuple[Array, Array]:
        """The slope, and its Jacobian."""
        return linalg.jacobian(partial(self.slope, t), w)
