"""Read each of a model's functions afresh, to turn what can go wrong inside it into a message."""

from typing import Any

from sweep._backend import jaxprs
from sweep._errors import InputError
from sweep._spec.model import Model, past_of
from sweep._spec.python.function import UserFunction


def uses_time(model: Model) -> bool:
    """Whether the derivative depends on `t`. Refuses a model that cannot be read."""
    on_time, on_states = _dependence(model._function)
    if on_time:
        model._function.signature.require_plain_time(on_states)
    for time in (*(impulse.at for impulse in model._impulses), model._forcing_period):
        if time is not None:
            _require_fixed(time)
    jumps: tuple[Any, ...] = (*model._impulses, *model._resets)
    new_values = [new for jump in jumps for new in jump.new_values.values()]
    amplitudes = [term.amplitude for term in model._noise.terms]
    conditions = [reset.when for reset in model._resets]
    formulas = [*model._outputs.values(), *new_values, *amplitudes, *conditions]
    formulas += model._history.values()
    for formula in formulas:
        if _dependence(formula)[0]:
            formula.signature.require_plain_time(True)
    _check_delays(model, formulas)
    return on_time


def _check_delays(model: Model, formulas: list[UserFunction]) -> None:
    priorities = [reset.priority for reset in model._resets if reset.priority]
    for priority in priorities:
        priority.read()
    for formula in (*formulas, *priorities):
        if formula.past and formula.past.lags:
            raise InputError(
                f"{formula.subject} reads an earlier state, which only the equations may do. "
                "Write it with the present states."
            )
    for name, present in (("noise", model._noise.terms), ("resets", model._resets)):
        if present and past_of(model):
            raise InputError(f"A model cannot have both {name} and delays. Leave one of them out.")
    if model._history and not model._function.past:
        raise InputError("The model has a history, but no delay that would read it. Leave it out.")


def _require_fixed(function: UserFunction) -> None:
    on_time, on_states = _dependence(function)
    if on_states:
        raise InputError(
            f"{function.subject} depends on the state. Use parameters alone, or trigger an "
            'impulse by the state, as with when = "x >= h".'
        )
    if on_time:
        raise InputError(f"{function.subject} depends on t. Use parameters alone.")


def _dependence(function: UserFunction) -> tuple[bool, bool]:
    """Whether the results need the time, and whether they need a state."""
    jaxpr: Any = jaxprs.opened(function.read())[0]
    needed = jaxprs.needed(jaxpr, jaxpr.outvars)[1]
    time, *states = jaxpr.invars[: 1 + len(function.variables.starts)]
    return time in needed, any(state in needed for state in states)
