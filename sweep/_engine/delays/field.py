"""A delay equation at one point's parameters, in working coordinates.

Arrays are (copy, state). A second copy is the tangent: a perturbation under the linearised flow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.delays.system import DelaySystem
from sweep._engine.linalg import TINY
from sweep._engine.records import Shared
from sweep._engine.stepping import jumping
from sweep._engine.system.exponential import exp
from sweep._engine.system.factoring import with_quotients
from sweep._engine.system.field import Field

_RAREST = -120.0
"""A population's growth when rarer than exp(this) is taken to be that at this density. Lower
leaves less room above `LOG_FLOOR` for the gap between its present and its past."""
_BELOW_CANCELLING = 1e-3


def columns(w: Array, chosen: list[int]) -> Array:
    return jnp.stack([w[..., i] for i in chosen], axis=-1)


def with_tangent(function: Callable[..., tuple[Array, Any]], *copies: Array) -> tuple[Array, Any]:
    """`function` gives a vector, which gets the same copies as its arguments, and an aside."""
    base = [each[0] for each in copies]
    if len(copies[0]) == 1:
        value, aside = function(*base)
        return value[None], aside
    value, change, aside = jax.jvp(function, base, [each[1] for each in copies], has_aux=True)
    return jnp.stack([value, change]), aside


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DelayField:
    system: DelaySystem = field(metadata={"static": True})
    instant: Field
    start: Array
    """In the user's coordinates."""
    origin: Array
    """The time of the start."""
    delays: Array
    first: Array
    """The start, in working coordinates."""

    @classmethod
    def of(
        cls, system: DelaySystem, shared: Shared, swept: Array, start: Array, origin: Array
    ) -> "DelayField":
        instant = Field(system, shared.params, swept)
        delays = jnp.stack(system.delays.times(origin, [origin], instant.params))
        return cls(system, instant, start, origin, delays, _working(system, start))

    @property
    def longest(self) -> Array:
        return self.delays.max()

    @property
    def remembered(self) -> list[int]:
        """The states whose past is read."""
        return sorted(set(self.system.delays.states))

    def before_start(self, t: Array, is_needed: Array) -> Array:
        if (history := self.system.delays.history) is None:
            return self.first

        def given() -> Array:
            x = history(t, jnp.unstack(self.start), self.instant.params)
            return _working(self.system, jnp.stack(x))

        return jax.lax.cond(is_needed, given, lambda: self.first)

    @jax.jit
    def slope(self, t: Array, w: Array, lagged: Array) -> tuple[Array, Array]:
        """The derivative of each copy, and the state in the user's coordinates."""
        return with_tangent(partial(self._slope, t), w, lagged)

    def _slope(self, t: Array, w: Array, lagged: Array) -> tuple[Array, Array]:
        system, n = self.system, self.system.size
        owners, x = [*range(n), *system.delays.states], [*jnp.unstack(w), *jnp.unstack(lagged)]
        for kin in system.kin:
            # Rare stages and their pasts are lifted together, which keeps their ratios.
            members = [k for k, owner in enumerate(owners) if owner in kin]
            top = reduce(jnp.maximum, [x[k] for k in members])
            lift = jnp.maximum(_rarest(system, kin) - top, 0.0)
            for k in members:
                x[k] = exp(x[k] + lift)
        f, rates = with_quotients(system.delays.equations, t, x, self.instant.params)
        slopes = [(rates if is_log else f)[i] for i, is_log in enumerate(system.logs)]
        return jnp.stack(slopes), jnp.stack(x[:n])

    def after_impulse(self, k: int, t: Array, w: Array) -> tuple[Array, Array]:
        """The copies, and whether a positive state has gone negative."""

        def jump(w: Array) -> tuple[Array, Array]:
            new, negative = jumping.after(self.instant, k, t, w[None])
            return new[0], negative

        return with_tangent(jump, w)


def _working(system: DelaySystem, x: Array) -> Array:
    return jnp.where(system.is_log, jnp.log(jnp.maximum(x, TINY)), x) if any(system.logs) else x


def _rarest(system: DelaySystem, kin: tuple[int, ...]) -> float:
    """Higher where rounding would cancel a rare state's growth, as in `1 - exp(-x)`."""
    level = _BELOW_CANCELLING * np.array(system.cancels_below)[list(kin)].max()
    return max(_RAREST, math.log(level) if level else limit.LOG_FLOOR)
