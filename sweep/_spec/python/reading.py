"""The ways to hand the time, the states and the parameters to a user's function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._spec.arrays import Shapes
from sweep._spec.python import arguments
from sweep._spec.python.signature import Convention, Signature

Flat = Callable[[Any, Sequence[Any], Sequence[Any]], list[Any]]
"""A function of the time, the states and the parameters, each of them one number."""
Stack = Callable[[list[Any]], Any]
Results = Callable[[Any], list[Any]]
"""Takes what a function returns apart into single numbers."""


class Variables(NamedTuple):
    states: Shapes
    params: Shapes
    starts: Sequence[float]
    defaults: Sequence[float]
    is_map: bool


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to call a function."""

    variables: Variables
    convention: Convention
    form: str
    """How it gets the states: as a flat "vector", "grouped" as declared, the only one "bare", or
    in a "column" as from solve_ivp with vectorized=True."""
    results: Results

    def call(self, function: Callable[..., Any], stack: Stack, t: Any, x: Any, p: Any) -> list[Any]:
        """`stack` makes the arrays, and so decides whose they are."""
        u = self._states(x, stack) if self.convention.leading else None
        args, keywords = self.convention.arguments(t, u, self.variables.params.grouped(p, stack))
        return self.results(function(*args, **keywords))

    def in_jax(self, function: Callable[..., Any], t: Any, x: Any, p: Any) -> list[Any]:
        return self.call(function, jnp.stack, t, x, p)

    def on_jax_arrays(self, function: Callable[..., Any], t: Any, x: Any, p: Any) -> list[Any]:
        return self.in_jax(function, jnp.asarray(t, float), as_arrays(x), as_arrays(p))

    def in_numpy(
        self, function: Callable[..., Any], t: Any, x: Any, p: Any, as_scalars: bool
    ) -> list[Any]:
        """As scipy would. With `as_scalars`, the time and the parameters too are NumPy's."""
        if as_scalars:
            t, p = np.float64(t), list(np.array(p, float))
        return self.call(function, partial(np.array, dtype=float), t, list(np.array(x, float)), p)

    def _states(self, x: Sequence[Any], stack: Stack) -> Any:
        shapes = self.variables.states
        if self.form in ("grouped", "bare"):
            groups = shapes.grouped(x, stack)
            return groups.popitem()[1] if self.form == "bare" else arguments.GroupedStates(groups)
        if stack is jnp.stack:
            return arguments.states(shapes, x) if self.form == "vector" else stack([*x])[:, None]
        array = stack(list(x)).reshape((-1, 1) if self.form == "column" else -1)
        return arguments.states_in_array(shapes, array, stack)


def as_arrays(parts: Sequence[Any]) -> list[Array]:
    return [jnp.asarray(part, float) for part in parts]


def readings_of(signature: Signature, variables: Variables, results: Results) -> list[Reading]:
    """The likeliest first."""
    states, conventions = variables.states, signature.conventions(variables.params)
    forms = ["vector", "grouped"] if states.has_arrays else ["vector"]
    if len(states.declared) == 1:
        is_named_array = states.declared.get(signature.state_name or "")
        forms = ["bare", *forms] if is_named_array else [*forms, "bare"]
    if not signature.leading:
        return [Reading(variables, one, "vector", results) for one in conventions]
    usual = [Reading(variables, one, form, results) for one in conventions for form in forms]
    return usual + [Reading(variables, one, "column", results) for one in conventions]
