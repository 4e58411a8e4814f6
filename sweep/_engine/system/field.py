"""The vector field at one point's parameters, in the user's coordinates and in the working ones.

Methods are under `jit` so that the model is traced once, however many stages and kernels call it.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.system import conditions
from sweep._engine.system.equations import Scalars, parameters
from sweep._engine.system.factoring import with_quotients
from sweep._engine.system.switches import Switched
from sweep._engine.system.system import System


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Field:
    system: System = field(metadata={"static": True})
    fixed: Array
    swept: Array
    sides: Any = None
    """Where each switch in the state is held, if any is."""
    pull: Any = None
    """The rate at which a sliding state is drawn back to its surface."""

    def on(self, sides: Array | None, pull: Array) -> "Field":
        return self if sides is None else replace(self, sides=sides, pull=pull)

    @property
    def switched(self) -> Switched:
        return Switched(self.system.flow.graph, self.system.flow.switches, self.params)

    @property
    def params(self) -> Scalars:
        return parameters(self.fixed, self.system.swept, self.swept)

    @jax.jit
    def derivative(self, t: Array, x: Array) -> Array:
        if self.sides is not None:
            return self.switched.derivative(t, x, self.sides, self.pull)
        return jnp.stack(self.system.flow(t, jnp.unstack(x), self.params))

    @jax.jit
    def jacobian(self, t: Array, x: Array) -> tuple[Array, Array]:
        """The derivative, and its Jacobian."""
        return linalg.jacobian(partial(self.derivative, t), x)

    @jax.jit
    def per_capita(self, t: Array, x: Array) -> Array:
        """The derivative of the working coordinates, from the physical state."""
        system = self.system
        if not any(system.logs) and not any(system.cancels_below):
            return self.derivative(t, x)
        if self.sides is None:
            f, rates = with_quotients(system.flow, t, jnp.unstack(x), self.params)
        else:
            whole = self.derivative(t, x)
            f, rates = list(jnp.unstack(whole)), list(jnp.unstack(whole / x))
        for i in np.flatnonzero(system.cancels_below):
            along, rare = np.eye(system.size)[i], x[i] < system.cancels_below[i]
            slope = jax.jvp(partial(self.derivative, t), (x * (1 - along / 2),), (along,))[1][i]
            rates[i], f[i] = jnp.where(rare, slope, rates[i]), jnp.where(rare, slope * x[i], f[i])
        if any(system.logs):
            f = [
                _without_trace(value, x[i]) if not system.logs[i] else value
                for i, value in enumerate(f)
            ]
        return jnp.stack([(rates if is_log else f)[i] for i, is_log in enumerate(system.logs)])

    def without_cancelling(self, t: Array, x: Array, f: Array) -> Array:
        """The derivative `f` at `x`, with its sign made right where a rare state's terms cancel."""
        if not any(self.system.cancels_below):
            return f
        return self.per_capita(t, x) * jnp.where(self.system.is_log, x, 1.0)

    @jax.jit
    def conditions(self, t: Array, w: Array) -> conditions.Reading:
        """Those of the resets, at a working state."""
        assert self.system.resets is not None
        x = jnp.unstack(self.system.physical(w))
        return conditions.read(jnp, self.system.resets.conditions.graph, t, x, self.params)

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


def _without_trace(f: Array, x: Array) -> Array:
    """The equations see an absent population as a very rare one, which must seed no empty state."""
    return jnp.where((x == 0) & (f != 0) & (jnp.abs(f) < limit.TRACE), 0.0, f)
