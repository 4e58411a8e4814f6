"""The basic reproduction number: the spectral radius of F V^-1 (van den Driessche and Watmough).

The disease-free state is where the model goes from its start with the infected held at zero. F is
the Jacobian of the new infections there, and V that of all else that happens to the infected.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Floats, States
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine import linalg
from sweep._engine.equilibrium.stability import SQUARINGS
from sweep._engine.steady.terms import Term
from sweep._engine.system.equations import Equations, Scalars, parameters

_ROUNDING = 1e-9
_RARE = 1e-9


@dataclass(frozen=True)
class Infection:
    equations: Equations
    infected: tuple[int, ...]
    terms: tuple[tuple[Term, ...], ...]
    """For each infected state, those that may be new infections."""
    named: Equations | None
    """In their place, the new infections that the user has named."""

    def reproduction_number(self, t: Floats, free: States, params: Floats) -> Floats:
        """NaN where the infected arise from nothing, or would last with no new infections."""
        return kernel.run(Task("R0", self._at_point), None, (t, free, params))

    def rising(self, x: States, params: Floats) -> list[list[Term]]:
        """The terms that are new infections at any of these points, with few infected."""
        x = np.where(x == 0, 1.0, x)
        x[list(self.infected)] *= _RARE
        values = self._values(np, 0.0, x, params)
        return [[t for t in row if np.any(_value(t, values) > 0)] for row in self.terms]

    def _values(self, xp: Any, t: Any, x: Any, params: Any) -> dict[int, Any]:
        roots = [index for row in self.terms for term in row for index in term.above + term.below]
        return self.equations.graph.evaluate(xp, roots, t, x, params)

    def _at_point(self, _: None, point: tuple[Array, Array, Array]) -> Array:
        t, free, params = point[0], list(jnp.unstack(point[1])), parameters(point[2])

        def with_infected(infected: Array) -> Scalars:
            given = dict(zip(self.infected, jnp.unstack(infected), strict=True))
            return [given.get(i, value) for i, value in enumerate(free)]

        def change(infected: Array) -> Array:
            f = self.equations(t, with_infected(infected), params)
            return jnp.stack([f[i] for i in self.infected])

        def new(infected: Array) -> Array:
            if self.named:
                return jnp.stack(self.named(t, with_infected(infected), params))
            values = self._values(jnp, t, with_infected(infected), params)
            return jnp.stack([_value(term, values) for row in self.terms for term in row])

        none = jnp.zeros(len(self.infected))
        (imported, whole), gains = linalg.jacobian(change, none), linalg.jacobian(new, none)[1]
        if not self.named:
            owners = np.repeat(np.eye(len(none)), [len(row) for row in self.terms], axis=1)
            rising = jnp.where((gains > 0).any(axis=1, keepdims=True), gains, 0.0)
            gains = jnp.asarray(owners) @ rising
        stay = linalg.inverse(gains - whole)
        radius = linalg.dominant(gains @ stay, SQUARINGS).log_modulus
        sound = (imported == 0).all() & (stay >= -_ROUNDING * jnp.abs(stay).max()).all()
        return jnp.where(sound, jnp.where(radius > -300, jnp.exp(radius), 0 * radius), np.nan)


def _value(term: Term, values: dict[int, Any]) -> Any:
    above, below = (math.prod(values[index] for index in part) for part in term[1:])
    return term.sign * above / below
