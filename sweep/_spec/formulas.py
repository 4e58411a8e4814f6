"""What a model says beside its equations: its outputs, its impulses and its resets.

Each is made of formulas, which a user gives as a number, an expression or a function of (t, u, p).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sweep._errors import InputError, unknown
from sweep._spec.arrays import Shape, declare
from sweep._spec.python.function import UserFunction
from sweep._spec.python.reading import Variables
from sweep._spec.python.results import Value
from sweep._spec.python.signature import Signature
from sweep._spec.text.expressions import parse
from sweep._spec.values import number

Formula = Callable[..., Any]
MAX_OUTPUTS = 1000
MAX_IMPULSES = 64


class Impulse(NamedTuple):
    at: UserFunction
    """Its time within the forcing period, which may depend on parameters alone."""
    new_values: Mapping[str, UserFunction]
    """By the name of a state, an array of states or an element. A later one overrules."""


class Reset(NamedTuple):
    when: UserFunction
    new_values: Mapping[str, UserFunction]
    priority: UserFunction | None = None
    """Of resets at one instant, the highest goes first. This and the rest are for SBML's events."""
    reads_late: bool = False
    persists: bool = True
    at_start: bool = False


def read_formula(
    given: Any, variables: Variables, where: str, shape: Shape = (), is_time: bool = False
) -> UserFunction:
    """A time may be a function of the parameters alone."""
    subject = where if where == "forcing_period" else where[0].upper() + where[1:]
    function = given if callable(given) else _as_function(given, variables, where, shape)
    states, params = variables.states, variables.params.declared
    signature = Signature(function, subject, states, params, variables.is_map, is_time)
    return UserFunction(function, subject, signature, variables, Value(subject, shape))


def _as_function(given: Any, variables: Variables, where: str, shape: Shape) -> Formula:
    if not isinstance(given, str):
        value = [*declare({where: given}, "value")[1].values()] if shape else number(given, where)
        return lambda t, u, p: value
    states, params = variables.states.declared, variables.params.declared
    expression = parse(given, where, states)
    expression.require(["t", *states, *params], where)
    return lambda t, u, p: expression.evaluate(
        {"t": t}
        | {name: u[name] for name in expression.names if name in states}
        | {name: p[name] for name in expression.names if name in params}
    )


def read_period(given: Any, variables: Variables) -> UserFunction | None:
    if given is None:
        return None
    if not callable(given) and not isinstance(given, str) and number(given, "forcing_period") <= 0:
        raise InputError(f"forcing_period must be positive, not {given:g}.")
    return read_formula(given, variables, "forcing_period", is_time=True)


def read_outputs(given: Any, variables: Variables) -> dict[str, UserFunction]:
    states, params = variables.states.names, variables.params.names
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError('Give outputs as names with formulas, such as {"catch": "q*E*x"}.')
    if len(given) > MAX_OUTPUTS:
        raise InputError(f"A model can have {MAX_OUTPUTS} outputs. Leave some out.")
    for name in given:
        if name in states or name in params:
            kind = "state" if name in states else "parameter"
            raise InputError(f"{name!r} is both a {kind} and an output. Rename one of them.")
    return {k: read_formula(v, variables, f"the output {k}") for k, v in given.items()}


def read_history(given: Any, variables: Variables) -> dict[str, UserFunction]:
    if not isinstance(given, Mapping):
        raise InputError('Give history as states with formulas, such as {"x": "1 + 0.1*t"}.')
    states, history = variables.states, {}
    for name in states.arrays_first(given):
        states.find(name, "in history")
        shape = states.declared.get(name, ())
        history[name] = read_formula(given[name], variables, f"the history of {name}", shape)
    return history


def read_impulses(given: Any, variables: Variables) -> list[Impulse | Reset]:
    given = [given] if isinstance(given, Mapping) else given
    if not isinstance(given, Sequence) or not all(isinstance(one, Mapping) for one in given):
        raise InputError('Give impulses as a list, such as [{"at": 0, "set": {"x": "x/2"}}].')
    if len(given) > MAX_IMPULSES:
        raise InputError(f"A model can have {MAX_IMPULSES} impulses. Join some.")
    return [_read_impulse(one, f"impulse {i}", variables) for i, one in enumerate(given, 1)]


def _read_impulse(given: Mapping[str, Any], where: str, variables: Variables) -> Impulse | Reset:
    for key in given:
        if key in ("if", "condition", "trigger"):
            raise InputError(f'{where.capitalize()} has {key!r}. Write it as when = "x >= h".')
        if key not in ("at", "when", "set"):
            raise unknown("key", str(key), ("at", "when", "set"), f"in {where}")
    if "at" in given and "when" in given:
        raise InputError(
            f"{where.capitalize()} has both at and when. Keep one. To act at a set time only if "
            'a condition holds, write set = { x = "where(x >= h, x/2, x)" }.'
        )
    changes = given.get("set")
    if not isinstance(changes, Mapping) or not changes:
        raise InputError(f'Say what {where} does, as in set = {{ x = "(1 - h)*x" }}.')
    states = variables.states
    new_values = {}
    for name in states.arrays_first(changes):
        states.find(name, f"in {where}")
        what, shape = f"the new {name} of {where}", states.declared.get(name, ())
        new_values[name] = read_formula(changes[name], variables, what, shape)
    if "when" in given:
        return Reset(
            read_formula(given["when"], variables, f"the condition of {where}"), new_values
        )
    at = read_formula(given.get("at", 0), variables, f"the time of {where}", is_time=True)
    return Impulse(at, new_values)
