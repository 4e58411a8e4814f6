"""A user's function, as one of the time and of flat lists of states and parameters.

Code in JAX is called as it stands. Code in NumPy, or with `if`, is recorded: see `recording`.
Where a function's arguments can be read in several ways, it gets the first in which it works.
"""

import dis
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._spec.arrays import Shapes
from sweep._spec.python import arguments, failures
from sweep._spec.python.signature import Convention, Signature

Flat = Callable[[Any, Sequence[Any], Sequence[Any]], list[Any]]
"""A function of the time, the states and the parameters, each of them one number."""
Stack = Callable[[list[Any]], Any]


class Variables(NamedTuple):
    states: Shapes
    params: Shapes
    starts: Sequence[float]
    defaults: Sequence[float]


@dataclass(frozen=True)
class Reading:
    """One way to call a function."""

    variables: Variables
    convention: Convention
    form: str
    """How it gets the states: as a flat "vector", "grouped" as declared, or the only one "bare"."""
    results: Callable[[Any], list[Any]]

    def call(self, function: Callable[..., Any], stack: Stack, t: Any, x: Any, p: Any) -> list[Any]:
        """`stack` makes the arrays, and so decides whose they are."""
        u = self._states(x, stack) if self.convention.leading else None
        args, keywords = self.convention.arguments(t, u, self.variables.params.grouped(p, stack))
        return self.results(function(*args, **keywords))

    def _states(self, x: Sequence[Any], stack: Stack) -> Any:
        shapes = self.variables.states
        if self.form == "vector" and stack is jnp.stack:
            return arguments.states(shapes, x)
        if self.form == "vector":
            return arguments.states_in_array(shapes, x, stack)
        groups = shapes.grouped(x, stack)
        return arguments.GroupedStates(groups) if self.form == "grouped" else groups.popitem()[1]


@dataclass(eq=False)
class UserFunction:
    function: Callable[..., Any]
    subject: str
    """What it is, as the start of a message."""
    signature: Signature
    variables: Variables
    results: Callable[[Any], list[Any]]
    within: Callable[..., Any] = operator.call
    """Calls a function where it can import the model file's own modules."""
    _chosen: Flat | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._readings = [
            Reading(self.variables, convention, form, self.results)
            for convention in self.signature.conventions(self.variables.params)
            for form in (self._forms() if convention.leading else ["vector"])
        ]

    def __call__(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        return self.afresh(t, x, p) if self._chosen is None else self._run(self._chosen, t, x, p)

    def afresh(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        """Find how to call the function, whose globals may have changed, and call it."""
        is_traced = any(isinstance(value, jax.core.Tracer) for value in (t, *x, *p))
        errors: list[tuple[Any, Exception]] = []
        for adapt in self._adapters(is_traced):
            for rank, reading in enumerate(self._readings):
                try:
                    results = self._run(flat := adapt(reading), t, x, p)
                except failures.MismatchError as error:
                    raise failures.explained(error, self.subject) from None
                except Exception as error:
                    merit = (failures.progress(error), -rank, adapt != self._in_jax)
                    errors.append((merit, error))
                else:
                    self._chosen = flat if is_traced else self._chosen
                    return results
        _, best = max(errors, key=operator.itemgetter(0))
        raise failures.explained(best, self.subject, self.signature.doubt) from None

    def _run(self, flat: Flat, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        return [jnp.asarray(part, float) for part in self.within(flat, t, x, p)]

    def _forms(self) -> list[str]:
        states = self.variables.states
        forms = ["vector", "grouped"] if states.has_arrays else ["vector"]
        if len(states.declared) > 1:
            return forms
        is_named_array = states.declared.get(self.signature.state_name or "")
        return ["bare", *forms] if is_named_array else [*forms, "bare"]

    def _adapters(self, is_traced: bool) -> list[Callable[[Reading], Flat]]:
        if not is_traced:
            return [self._in_jax, self._in_numpy]
        # Code for scipy may run in JAX and mean something else there, and a recording is checked.
        conventions = [reading.convention for reading in self._readings]
        conventions = [one for one in conventions if not one.is_guess] or conventions
        is_ours = any(one.is_bundled and one.leading != "ut" for one in conventions)
        if _mentions_jax(self.function) or (is_ours and not _may_mislead_jax(self.function)):
            return [self._in_jax, self._recorded]
        return [self._recorded, self._in_jax]

    def _in_jax(self, reading: Reading) -> Flat:
        return partial(_call_in_jax, reading, self.function)

    def _in_numpy(self, reading: Reading) -> Flat:
        return partial(reading.call, self.function, partial(np.array, dtype=float))

    def _recorded(self, reading: Reading) -> Flat:
        from sweep._spec.python.recording import record

        typical = self.variables.starts, self.variables.defaults
        return self.within(record, self.function, reading.call, *typical, self.subject)


def _call_in_jax(reading: Reading, function: Callable[..., Any], t: Any, x: Any, p: Any) -> Any:
    return reading.call(function, jnp.stack, t, x, p)


def _mentions_jax(function: Callable[..., Any]) -> bool:
    names = getattr(getattr(function, "__code__", None), "co_names", ())
    values = map(getattr(function, "__globals__", {}).get, names)
    return any(isinstance(x, ModuleType) and x.__name__.startswith("jax") for x in values)


def _may_mislead_jax(function: Callable[..., Any]) -> bool:
    """JAX would freeze a random number, and an `except` could swallow its complaint."""
    code = getattr(function, "__code__", None)
    if code is None or not failures.is_users(code.co_filename):
        return False
    return "random" in code.co_names or dis.opmap["PUSH_EXC_INFO"] in code.co_code[::2]
