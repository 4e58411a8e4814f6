"""A vector field as the engine sees it, and the coordinates it is integrated in.

States whose zero is invariant are integrated as logarithms, so that no trough underflows and
none overshoots zero. `w` names these working coordinates, and `x` the user's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from sweep._engine import thresholds as limit
from sweep._engine.exponential import LOG_CEILING, exp
from sweep._engine.factoring import with_quotients
from sweep._engine.fences import Fence, fence, fencing
from sweep._engine.linalg import diagonal, jacobian, total
from sweep._engine.records import Values

Scalars = Sequence[Array]
Equations = Callable[[Array, Scalars, Scalars], Scalars]
"""(time, states, parameters) to derivatives, for one point."""


@dataclass(frozen=True)
class System:
    """Everything that compiled code depends on. Equal systems share their kernels."""

    equations: Equations = field(compare=False, repr=False)
    forcing_period: Callable[[Scalars], Array] | None = field(compare=False, repr=False)
    fingerprint: str
    swept: tuple[int, ...]
    """Which parameters differ from point to point."""
    populations: tuple[bool, ...]
    logs: tuple[bool, ...]
    cancels_below: tuple[float, ...]
    """Per state, the level below which `f / x` cancels, as with `1 - exp(-x)`; or 0."""
    ratio_dependent: bool
    """Whether rare populations' growth rates depend on their ratios."""
    conserved: int
    """The number of conserved linear totals."""
    weldable: bool
    """Whether the equations are plain enough for `welding`."""

    @property
    def size(self) -> int:
        return len(self.logs)

    @property
    def is_log(self) -> NDArray[np.bool_]:
        return np.array(self.logs)[:, None]

    @property
    def is_population(self) -> NDArray[np.bool_]:
        return np.array(self.populations)[:, None]

    @property
    def is_positive(self) -> NDArray[np.bool_]:
        """States whose errors matter relative to their value, however small that is."""
        return self.is_log | self.is_population

    def by_kind(self, log: Callable[[int], Array], linear: Callable[[int], Array]) -> Array:
        """A row per state, from the function for its kind of coordinate."""
        return jnp.stack([log(i) if is_log else linear(i) for i, is_log in enumerate(self.logs)])

    def physical(self, w: Array) -> Array:
        """The state that the equations are shown."""
        if self.ratio_dependent:
            w = self._with_gaps_narrowed(w)
        return self.by_kind(lambda i: exp(w[i]), lambda i: w[i])

    def physical_of_copies(self, w: Array) -> Array:
        """The same for (state, copy, lane) with copies so close that one exponential serves."""
        if self.ratio_dependent:
            w = self._with_gaps_narrowed(w)

        def log(i: int) -> Array:
            offset = w[i] - w[i, :1]
            return fence(fence(exp(w[i, :1])) * (1 + offset * (1 + offset / 2)))

        if w.shape[1] == 1:
            return self.by_kind(lambda i: fence(exp(w[i])), lambda i: fence(w[i]))
        return self.by_kind(log, lambda i: fence(w[i]))

    def _with_gaps_narrowed(self, w: Array) -> Array:
        """Lift very rare populations together, since a common floor would equalise them."""
        rows = [i for i, is_log in enumerate(self.logs) if is_log]
        z = jnp.minimum(jnp.stack([w[i] for i in rows]), 0.0)
        order = np.arange(len(rows)).reshape((-1,) + (1,) * (z.ndim - 1))
        above = [(z > z[k]) | ((z == z[k]) & (order < k)) for k in range(len(rows))]
        next_up = jnp.stack([jnp.min(jnp.where(higher, z, 0.0), axis=0) for higher in above])
        gaps = fence(jnp.minimum(next_up - z, limit.LOG_GAP))
        lifted = {
            i: jnp.where(w[i] < -limit.LOG_GAP, -total(gaps * above[k]) - gaps[k], w[i])
            for k, i in enumerate(rows)
        }
        return self.by_kind(lambda i: lifted[i], lambda i: w[i])

    def to_working(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.is_log, np.maximum(np.log(x), limit.ABSENT), x)

    def from_working(self, w: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(self.is_log, np.exp(np.minimum(w, LOG_CEILING)), w)

    def magnitude(self, w: Array) -> Array:
        """What a peak is the running maximum of."""
        return jnp.where(self.is_log, w, jnp.abs(w))

    def absent(self, w: Values, peak: Values) -> Values:
        """Positive states that started at zero and have stayed there."""
        linear = self.is_population & ~self.is_log
        return (self.is_log & (w < limit.ABSENT / 2)) | (linear & (peak == 0))

    def below(self, w: Values, peak: Values, share: float) -> Values:
        """Positive states that are absent, or under `share` of their peak."""
        linear = self.is_population & ~self.is_log
        low = (self.is_log & (w < peak + math.log(share))) | (linear & (abs(w) < share * peak))
        return low | self.absent(w, peak)


def across_lanes(equations: Callable[..., Any], t: Array, x: Array, params: Scalars) -> Any:
    """`equations` under vmap. Time and each parameter are scalars or vary along the last axis."""
    varying = [0 if jnp.ndim(value) else None for value in params]
    mapped = jax.vmap(equations, in_axes=(0, 0, varying))
    for _ in range(x.ndim - 2):
        mapped = jax.vmap(mapped, in_axes=(None, 0, None))
    return mapped(jnp.broadcast_to(t, x.shape[-1:]), list(x), list(params))


@partial(jax.tree_util.register_dataclass, data_fields=["params"], meta_fields=["system"])
@dataclass(frozen=True)
class Field:
    """A system with a parameter set for each lane."""

    system: System
    params: Scalars

    @classmethod
    def of(cls, system: System, fixed: Array, swept: Array) -> "Field":
        params = list(fixed)
        for row, index in enumerate(system.swept):
            params[index] = swept[row]
        return cls(system, params)

    def derivative(self, t: Array, x: Array) -> Array:
        return jnp.stack(across_lanes(self.system.equations, t, x, self.params))

    def per_capita(self, t: Array, x: Array) -> Array:
        """The derivative of the working coordinates, from the physical state."""
        f, rates = across_lanes(partial(with_quotients, self.system.equations), t, x, self.params)

        def growth_rate(i: int) -> Array:
            level = self.system.cancels_below[i]
            if not level:
                return rates[i]
            halfway = x.at[i].multiply(0.5)
            slope = diagonal(jacobian(partial(self.derivative, t), halfway)[1])[i]
            return jnp.where(x[i] < level, slope, rates[i])

        return self.system.by_kind(growth_rate, lambda i: f[i])

    def without_cancelling(self, t: Array, x: Array, f: Array) -> Array:
        """The derivative `f` at `x`, with its sign made right where a rare state's terms cancel."""
        if not any(self.system.cancels_below):
            return f
        rates = self.per_capita(t, x)
        return self.system.by_kind(lambda i: rates[i] * x[i], lambda i: f[i])

    def slope(self, t: Array, w: Array) -> Array:
        return _slope(self, t, w, fencing(), False)

    def slope_of_copies(self, t: Array, w: Array) -> Array:
        """Cheaper, but it ties each copy to the first, so it is not for taking Jacobians."""
        return _slope(self, t, w, fencing(), True)


@partial(jax.jit, static_argnums=(3, 4))
def _slope(field: Field, t: Array, w: Array, _fencing: Fence | None, copies: bool) -> Array:
    """Under `jit`, so that it is traced once though every stage of a step calls it."""
    system = field.system
    x = system.physical_of_copies(w) if copies else fence(system.physical(w))
    return fence(field.per_capita(t, x))


class Shared(NamedTuple):
    """What every point of a job has in common. New values need no compiling."""

    params: Values
    rtol: Values
