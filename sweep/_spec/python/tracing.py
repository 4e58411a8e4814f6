"""Trace a model once, to turn what can go wrong inside it into a message."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Var

from sweep._errors import InputError
from sweep._spec.model import Model
from sweep._spec.python.function import UserFunction


def uses_time(model: Model) -> bool:
    """Whether the derivative depends on `t`. Refuses a model that cannot be traced."""
    times = [impulse.at for impulse in model._impulses]
    times += [model._forcing_period] if model._forcing_period else []
    others = [*model._outputs.values()]
    others += [new for impulse in model._impulses for new in impulse.new_values.values()]
    functions = [model._function, *times, *others]
    scalar = jax.ShapeDtypeStruct((), np.float64)
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        # A fresh function, since JAX would reuse a trace made before a global changed.
        trace = jax.make_jaxpr(lambda *args: [f.afresh(*args) for f in functions])
        try:
            jaxpr = trace(scalar, [scalar] * len(model.states), [scalar] * len(model.params)).jaxpr
        except InputError as error:
            raise InputError(str(error)) from None  # without the note that JAX adds
    count = len(model.states)
    time, states = jaxpr.invars[0], jaxpr.invars[1 : 1 + count]
    for function, result in zip(times, jaxpr.outvars[count:], strict=False):
        _require_fixed(function, _behind(jaxpr, [result]), time, states)
    needed = _behind(jaxpr, jaxpr.outvars[:count])
    signature = model._function.signature
    is_doubtful = signature.leading == "ut" or needed.isdisjoint(states)
    if time in needed and is_doubtful and not signature.order_is_plain:
        raise InputError(
            f"{model._function.subject} does not show which of its first two arguments is the "
            "time. Name the time t, in the first place or the second."
        )
    return time in needed


def _require_fixed(function: UserFunction, needed: set[Var], time: Var, states: Any) -> None:
    if not needed.isdisjoint(states):
        raise InputError(
            f"{function.subject} depends on the state, but events triggered by the state are not "
            "supported. Use parameters alone, or write a switch in the equations."
        )
    if time in needed:
        raise InputError(f"{function.subject} depends on t. Use parameters alone.")


def _behind(jaxpr: Any, results: Sequence[Any]) -> set[Var]:
    needed = {var for var in results if isinstance(var, Var)}
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(var for var in equation.invars if isinstance(var, Var))
    return needed
