"""MathML's operators as JAX functions, by libSBML's name for each. Truth is 1 and falsehood 0."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep._spec.text.expressions import FUNCTIONS


class Operator(NamedTuple):
    function: Callable[..., Any]
    fewest: int = 1
    most: float = 1
    if_empty: float = math.nan
    """Its value with no operands, where it may have none."""


def _number(truth: Any) -> Any:
    return jnp.where(truth, 1.0, 0.0)


def _fold(function: Callable[[Any, Any], Any], if_empty: float | None = None) -> Operator:
    def folded(*values: Any) -> Any:
        return reduce(function, values)

    if if_empty is None:
        return Operator(folded, 1, math.inf)
    return Operator(folded, 0, math.inf, if_empty)


def _logic(join: Callable[[Any, Any], Any], if_empty: float) -> Operator:
    def joined(*values: Any) -> Any:
        return _number(reduce(join, [jnp.not_equal(value, 0) for value in values]))

    return Operator(joined, 0, math.inf, if_empty)


def _relation(compare: Callable[[Any, Any], Any]) -> Operator:
    def holds(*values: Any) -> Any:
        return _number(reduce(jnp.logical_and, [compare(*pair) for pair in pairwise(values)]))

    return Operator(holds, 2, math.inf)


def _piecewise(*parts: Any) -> Any:
    """Values and their conditions in turn, and perhaps a last value for all other cases."""
    result = parts[-1] if len(parts) % 2 else math.nan
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = jnp.where(condition != 0, value, result)
    return result


def _root(degree: Any, x: Any) -> Any:
    if isinstance(degree, float) and degree in (2, 3):
        return jnp.sqrt(x) if degree == 2 else jnp.cbrt(x)
    return jnp.power(x, jnp.divide(1, degree))


def _log(base: Any, x: Any) -> Any:
    return jnp.log10(x) if isinstance(base, float) and base == 10 else jnp.log(x) / jnp.log(base)


def _factorial(n: Any) -> Any:
    gamma = jnp.exp(jax.lax.lgamma(n + 1.0))
    return jnp.where(n == jnp.floor(n), jnp.floor(gamma + 0.5), gamma)


def _reciprocal_of(function: Callable[[Any], Any]) -> Operator:
    return Operator(lambda x: 1 / function(x))


def _of_reciprocal(function: Callable[[Any], Any]) -> Operator:
    return Operator(lambda x: function(jnp.divide(1, x)))


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _CIRCULAR, strict=True))
_SAME_NAME = ("abs", "exp", "floor", "ln", *_CIRCULAR, *("arc" + name for name in _CIRCULAR))
_POWER = Operator(FUNCTIONS["pow"].function, 2, 2)

OPERATORS = {
    "PLUS": _fold(jnp.add, 0.0),
    "TIMES": _fold(jnp.multiply, 1.0),
    "MINUS": Operator(lambda a, b=None: -a if b is None else jnp.subtract(a, b), 1, 2),
    "DIVIDE": Operator(jnp.divide, 2, 2),
    "POWER": _POWER,
    "FUNCTION_POWER": _POWER,
    **{f"FUNCTION_{name.upper()}": Operator(FUNCTIONS[name].function) for name in _SAME_NAME},
    **{
        f"FUNCTION_{name.upper()}": _reciprocal_of(getattr(jnp, other))
        for name, other in _RECIPROCALS.items()
    },
    **{
        f"FUNCTION_ARC{name.upper()}": _of_reciprocal(getattr(jnp, "arc" + other))
        for name, other in _RECIPROCALS.items()
    },
    "FUNCTION_CEILING": Operator(jnp.ceil),
    "FUNCTION_FACTORIAL": Operator(_factorial),
    "FUNCTION_LOG": Operator(_log, 2, 2),
    "FUNCTION_ROOT": Operator(_root, 2, 2),
    "FUNCTION_MAX": _fold(jnp.maximum),
    "FUNCTION_MIN": _fold(jnp.minimum),
    "FUNCTION_QUOTIENT": Operator(lambda a, b: jnp.trunc(jnp.divide(a, b)), 2, 2),
    "FUNCTION_REM": Operator(jnp.fmod, 2, 2),
    "FUNCTION_PIECEWISE": Operator(_piecewise, 1, math.inf),
    "LOGICAL_AND": _logic(jnp.logical_and, 1.0),
    "LOGICAL_OR": _logic(jnp.logical_or, 0.0),
    "LOGICAL_XOR": _logic(jnp.logical_xor, 0.0),
    "LOGICAL_NOT": Operator(lambda a: _number(a == 0)),
    "LOGICAL_IMPLIES": Operator(lambda a, b: _number(jnp.logical_or(a == 0, b != 0)), 2, 2),
    "RELATIONAL_EQ": _relation(jnp.equal),
    "RELATIONAL_NEQ": _relation(jnp.not_equal),
    "RELATIONAL_GT": _relation(jnp.greater),
    "RELATIONAL_GEQ": _relation(jnp.greater_equal),
    "RELATIONAL_LT": _relation(jnp.less),
    "RELATIONAL_LEQ": _relation(jnp.less_equal),
}
CONSTANTS = {
    "CONSTANT_E": math.e,
    "CONSTANT_PI": math.pi,
    "CONSTANT_TRUE": 1.0,
    "CONSTANT_FALSE": 0.0,
    "NAME_AVOGADRO": 6.02214179e23,  # as SBML fixes it
}
