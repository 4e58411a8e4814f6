"""Interval arithmetic: bounds on each operation's result, from bounds on its operands.

The bounds may be too wide, but miss nothing, however narrow a pulse or a threshold is. Zero times
any number is zero. NaN marks a result that is not defined, such as a division by exactly zero.
Every rule takes NumPy or jax.numpy first.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from sweep._engine.system.graph import OPERATIONS, ROUNDINGS


class Interval(NamedTuple):
    low: Any
    high: Any


EVERYTHING = Interval(np.float64(-np.inf), np.float64(np.inf))


def exactly(value: Any) -> Interval:
    return Interval(value, value)


def bounds(xp: Any, op: str, *args: Interval) -> Interval:
    if op not in OPERATIONS:
        return EVERYTHING
    if all(arg.low is arg.high for arg in args):
        return exactly(OPERATIONS[op](xp, *(arg.low for arg in args)))
    return _RULES[op](xp, *args)


def hull(xp: Any, *values: Any) -> Interval:
    return Interval(reduce(xp.minimum, values), reduce(xp.maximum, values))


def _either(xp: Any, condition: Any, yes: Interval, no: Interval) -> Interval:
    return Interval(xp.where(condition, yes.low, no.low), xp.where(condition, yes.high, no.high))


def _ends(a: Interval) -> tuple[Any, ...]:
    return (a.low,) if a.low is a.high else a


def _product(xp: Any, a: Interval, b: Interval) -> Interval:
    def times(x: Any, y: Any) -> Any:
        product = x * y
        if xp is np and not np.isnan(product).any():
            return product
        return xp.where((product != product) & (x == x) & (y == y), 0.0, product)

    return hull(xp, *(times(x, y) for x in _ends(a) for y in _ends(b)))


def _reciprocal(xp: Any, a: Interval) -> Interval:
    low = xp.where((a.low < 0) & (a.high >= 0), -np.inf, xp.divide(1.0, a.high))
    high = xp.where((a.low <= 0) & (a.high > 0), np.inf, xp.divide(1.0, a.low))
    return _either(xp, (a.low == 0) & (a.high == 0), exactly(np.nan), Interval(low, high))


def _quotient(xp: Any, a: Interval, b: Interval) -> Interval:
    if b.low is not b.high:
        return _product(xp, a, _reciprocal(xp, b))
    # Divided, not multiplied, so that a switch is found where rounding puts it.
    divisor = xp.where(b.low == 0, np.nan, b.low)
    return hull(xp, *(x / divisor for x in _ends(a)))


def _rising(op: str, domain: Interval = EVERYTHING) -> Callable[..., Interval]:
    def rule(xp: Any, *args: Interval) -> Interval:
        if domain is not EVERYTHING:
            args = tuple(Interval(*(xp.clip(x, *domain) for x in arg)) for arg in args)
        return Interval(*(OPERATIONS[op](xp, *ends) for ends in zip(*args, strict=True)))

    return rule


def size(xp: Any, a: Interval) -> Interval:
    return Interval(xp.maximum(xp.maximum(a.low, -a.high), 0.0), xp.maximum(-a.low, a.high))


def _whole_power(xp: Any, a: Interval, exponent: Interval) -> Interval:
    if (n := int(exponent.low)) < 0:
        return _reciprocal(xp, _whole_power(xp, a, exactly(-n)))
    return Interval(*(xp.asarray(x) ** n for x in (a if n % 2 else size(xp, a))))


def _power(xp: Any, a: Interval, exponent: Interval) -> Interval:
    # A negative base gives no number unless the exponent is whole.
    fixed = xp.equal(exponent.low, exponent.high)
    even = fixed & (xp.fmod(exponent.low, 2.0) == 0)
    odd = fixed & (xp.abs(xp.fmod(exponent.low, 2.0)) == 1)
    base = _either(xp, even | ~fixed, size(xp, a), a)
    base = _either(xp, odd, base, Interval(*(xp.maximum(x, 0.0) for x in base)))
    corners = hull(xp, *(xp.power(x, y) for x in base for y in _ends(exponent)))
    corners = _either(xp, ~fixed & (a.low < 0), Interval(-corners.high, corners.high), corners)
    return _either(xp, odd & (exponent.low < 0) & (a.low < 0) & (a.high >= 0), EVERYTHING, corners)


def _wave(op: str, crest: float, xp: Any, a: Interval) -> Interval:
    def passes(phase: float) -> Any:
        turns = [xp.floor((x - phase) / (2 * math.pi)) for x in a]
        return (turns[0] != turns[1]) | xp.isinf(a.low)

    ends = hull(xp, *(OPERATIONS[op](xp, x) for x in a))
    return Interval(
        xp.where(passes(crest + math.pi), -1.0, ends.low), xp.where(passes(crest), 1.0, ends.high)
    )


def _tangent(xp: Any, a: Interval) -> Interval:
    ends = _rising("tan")(xp, a)
    return _either(xp, (a.high - a.low < math.pi) & (ends.low <= ends.high), ends, EVERYTHING)


def wraps(xp: Any, a: Interval, modulus: Interval) -> Any:
    """Whether the remainder jumps."""
    length, unit = a.high - a.low, size(xp, modulus)
    rise = xp.fmod(a.high, unit.low) - xp.fmod(a.low, unit.low)
    wrapped = ~(length - rise < unit.low / 2)
    if modulus.low is modulus.high:
        return wrapped
    turns = hull(xp, *(xp.trunc(x / y) for x in a for y in unit))
    return wrapped | (turns.low != turns.high)


def _remainder(xp: Any, a: Interval, modulus: Interval) -> Interval:
    reach = size(xp, modulus).high
    whole = Interval(xp.where(a.low < 0, -reach, 0.0), xp.where(a.high > 0, reach, 0.0))
    ends = hull(xp, *(xp.fmod(x, y) for x in a for y in _ends(modulus)))
    return _either(xp, wraps(xp, a, modulus), whole, ends)


def _comparison(op: str, xp: Any, a: Interval, b: Interval) -> Interval:
    undefined = xp.isnan(a.low + 0 * xp.sign(b.low))
    may_hold = xp.where(undefined, 1.0, OPERATIONS[op](xp, a.low, b.high))
    return Interval(OPERATIONS[op](xp, a.high, b.low), may_hold)


def _equality(xp: Any, a: Interval, b: Interval) -> Interval:
    same = (a.low == a.high) & (b.low == b.high) & (a.low == b.low)
    apart = (a.high < b.low) | (b.high < a.low)
    return Interval(xp.where(same, 1.0, 0.0), xp.where(apart, 0.0, 1.0))


def _selection(xp: Any, flag: Interval, no: Interval, yes: Interval) -> Interval:
    both = Interval(xp.minimum(no.low, yes.low), xp.maximum(no.high, yes.high))
    return _either(xp, flag.high == 0, no, _either(xp, flag.low != 0, yes, both))


def _sum(xp: Any, a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


_ALL_RISING = (
    *("exp", "expm1", "exp2", "cbrt", "sinh", "tanh", "atan", "asinh", "erf"),
    *("max", "min", "or", *ROUNDINGS),
)
_RULES: dict[str, Callable[..., Interval]] = {
    **{op: _rising(op) for op in _ALL_RISING},
    **{op: _rising(op, Interval(0.0, np.inf)) for op in ("log", "sqrt")},
    **{op: _rising(op, Interval(-1.0, 1.0)) for op in ("asin", "atanh")},
    "log1p": _rising("log1p", Interval(-1.0, np.inf)),
    "acosh": _rising("acosh", Interval(1.0, np.inf)),
    "acos": lambda xp, a: Interval(*reversed(_rising("acos", Interval(-1.0, 1.0))(xp, a))),
    "add": _sum,
    "sub": lambda xp, a, b: _sum(xp, a, Interval(-b.high, -b.low)),
    "neg": lambda xp, a: Interval(-a.high, -a.low),
    "mul": _product,
    "div": _quotient,
    "abs": size,
    "cosh": lambda xp, a: _rising("cosh")(xp, size(xp, a)),
    "integer_pow": _whole_power,
    "pow": _power,
    "sin": partial(_wave, "sin", math.pi / 2),
    "cos": partial(_wave, "cos", 0.0),
    "tan": _tangent,
    "atan2": lambda xp, a, b: Interval(np.float64(-math.pi), np.float64(math.pi)),
    "rem": _remainder,
    **{op: partial(_comparison, op) for op in ("lt", "le")},
    "eq": _equality,
    "is_finite": lambda xp, a: exactly(np.float64(1.0)),
    "select": _selection,
}
