"""What a model says beside its equations: its outputs and its impulses.

Each is made of formulas, which a user gives as a number, an expression or a function of (t, u, p).
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sweep._errors import InputError, unknown
from sweep._spec.text.expressions import parse
from sweep._spec.values import number

Formula = Callable[[Any, Any, Any], Any]
MAX_OUTPUTS = 1000
MAX_IMPULSES = 64


class Impulse(NamedTuple):
    at: Formula
    """Its time within the forcing period, which may depend on parameters alone."""
    new_values: Mapping[str, Formula]


def read_formula(
    given: Any, where: str, states: Collection[str], params: Collection[str]
) -> Formula:
    if callable(given):
        return given
    if isinstance(given, str):
        expression = parse(given, where)
        expression.require(["t", *states, *params], where)
        return lambda t, u, p: expression.evaluate(
            {"t": t, **{name: u[name] for name in states}, **{name: p[name] for name in params}}
        )
    value = number(given, where)
    return lambda t, u, p: value


def read_outputs(
    given: Any, states: Collection[str], params: Collection[str]
) -> dict[str, Formula]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError('Give outputs as names with formulas, such as {"catch": "q*E*x"}.')
    if len(given) > MAX_OUTPUTS:
        raise InputError(f"A model can have {MAX_OUTPUTS} outputs. Leave some out.")
    for name in given:
        if name in states or name in params:
            kind = "state" if name in states else "parameter"
            raise InputError(f"{name!r} is both a {kind} and an output. Rename one of them.")
    return {
        name: read_formula(formula, f"the output {name}", states, params)
        for name, formula in given.items()
    }


def read_impulses(given: Any, states: Collection[str], params: Collection[str]) -> list[Impulse]:
    given = [given] if isinstance(given, Mapping) else given
    if not isinstance(given, Sequence) or not all(isinstance(one, Mapping) for one in given):
        raise InputError('Give impulses as a list, such as [{"at": 0, "set": {"x": "x/2"}}].')
    if len(given) > MAX_IMPULSES:
        raise InputError(f"A model can have {MAX_IMPULSES} impulses in a period. Join some.")
    return [_read_impulse(one, f"impulse {i}", states, params) for i, one in enumerate(given, 1)]


def _read_impulse(
    given: Mapping[str, Any], where: str, states: Collection[str], params: Collection[str]
) -> Impulse:
    for key in given:
        if key in ("when", "if", "condition", "trigger"):
            raise InputError(
                f"{where.capitalize()} has {key!r}, but events triggered by the state are not "
                "supported. Give its time in the period as at, or write a switch in the equations."
            )
        if key not in ("at", "set"):
            raise unknown("key", str(key), ("at", "set"), f"in {where}")
    changes = given.get("set")
    if not isinstance(changes, Mapping) or not changes:
        raise InputError(f'Say what {where} does, as in set = {{ x = "(1 - h)*x" }}.')
    for name in changes:
        if name not in states:
            raise unknown("state", str(name), states, f"in {where}")
    return Impulse(
        _of_parameters(read_formula(given.get("at", 0), f"the time of {where}", states, params)),
        {
            name: read_formula(value, f"the new {name} of {where}", states, params)
            for name, value in changes.items()
        },
    )


def _of_parameters(function: Callable[..., Any]) -> Formula:
    """A time may be a function of `p` alone, as a forcing period is."""
    try:
        takes_one = len(inspect.signature(function).parameters) == 1
    except (TypeError, ValueError):
        takes_one = False
    return (lambda t, u, p: function(p)) if takes_one else function
