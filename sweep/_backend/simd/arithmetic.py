"""Rules for the primitives that act on each element alone.

A rule takes the builder, the kind of its operands and their values, and gives the result's value.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._backend.jaxprs import Equation
from sweep._backend.simd import libm
from sweep._backend.simd.ir import (
    BOOL,
    FLOAT,
    FLOATS,
    INT,
    Builder,
    Constant,
    Unsupported,
    Value,
    constant,
)
from sweep._backend.simd.tensor import kind_of

Rule = Callable[..., Value]
_WIDTHS = {BOOL: 1, "i32": 32, INT: 64, "float": 32, FLOAT: 64}
_WHOLE_QUOTIENT = 2.0**52


def _wrapped(number: int, kind: str) -> Constant:
    """A whole number as the processor holds it, without the bits that do not fit."""
    half = 2 ** (_WIDTHS[kind] - 1)
    return constant(
        number if kind not in ("i32", INT) else (int(number) + half) % (2 * half) - half, kind
    )


def _instruction(real: str | None, whole: str | None, fold: Callable[..., Any] | None) -> Rule:
    """`fold` is for constant integers and flags, from which JAX works out indices."""

    def rule(b: Builder, kind: str, x: Value, y: Value) -> Value:
        if (opcode := real if kind in FLOATS else whole) is None:
            raise Unsupported(f"{real or whole} of {kind}")
        if fold and kind not in FLOATS and isinstance(x, Constant) and isinstance(y, Constant):
            numbers = (each.number if kind == BOOL else int(each.number) for each in (x, y))
            return _wrapped(fold(*numbers), BOOL if "cmp" in opcode else kind)
        return b.binary(opcode.replace("icmp s", "icmp u") if kind == BOOL else opcode, kind, x, y)

    return rule


# Contraction is the only fast-maths flag: callers rely on NaN and infinity.
add = _instruction("fadd contract", "add", operator.add)
subtract = _instruction("fsub contract", "sub", operator.sub)
multiply = _instruction("fmul contract", "mul", operator.mul)
equal = _instruction("fcmp oeq", "icmp eq", operator.eq)
unequal = _instruction("fcmp une", "icmp ne", operator.ne)
less = _instruction("fcmp olt", "icmp slt", operator.lt)
greater = _instruction("fcmp ogt", "icmp sgt", operator.gt)
at_most = _instruction("fcmp ole", "icmp sle", operator.le)
at_least = _instruction("fcmp oge", "icmp sge", operator.ge)
either = _instruction(None, "or", operator.or_)
both = _instruction(None, "and", operator.and_)
_differ = _instruction(None, "xor", operator.xor)


def _extreme(beats: Rule) -> Rule:
    def rule(b: Builder, kind: str, x: Value, y: Value) -> Value:
        x, y = (y, x) if isinstance(y, Constant) else (x, y)
        result = b.select(beats(b, kind, x, y), kind, x, y)  # y if either is NaN
        if kind not in FLOATS or (isinstance(x, Constant) and x.number == x.number):
            return result
        return b.select(b.binary("fcmp uno", kind, x, x), kind, x, result)

    return rule


maximum, minimum = _extreme(greater), _extreme(less)


def clamp(b: Builder, kind: str, low: Value, x: Value, high: Value) -> Value:
    return minimum(b, kind, maximum(b, kind, x, low), high)


def _in_total_order(compare: Rule) -> Rule:
    """For sorting, in which NaN and the sign of zero have a place too."""

    def key(b: Builder, kind: str, x: Value) -> Value:
        if kind not in FLOATS:
            return convert(b, kind, x, INT)
        bits = b.cast("bitcast", convert(b, kind, x, FLOAT), FLOAT, INT)
        flipped = b.binary("xor", INT, bits, constant(2**63 - 1, INT))
        return b.select(less(b, INT, bits, constant(0, INT)), INT, flipped, bits)

    return lambda b, kind, x, y: compare(b, INT, key(b, kind, x), key(b, kind, y))


def _negate(b: Builder, kind: str, x: Value) -> Value:
    if kind in FLOATS:
        return b.op(f"fneg {b.type(kind)} {x}")
    return subtract(b, kind, constant(0, kind), x)


def absolute(b: Builder, kind: str, x: Value) -> Value:
    if kind in FLOATS:
        return b.intrinsic("fabs", kind, x)
    return maximum(b, kind, x, _negate(b, kind, x))


def _sign(b: Builder, kind: str, x: Value) -> Value:
    zero = constant(0, kind)
    not_positive = b.select(less(b, kind, x, zero), kind, constant(-1, kind), x)
    return b.select(greater(b, kind, x, zero), kind, constant(1, kind), not_positive)


def _whole_division(b: Builder, kind: str, x: Value, y: Value) -> tuple[Value, Value]:
    """The quotient and the remainder. The processor would trap on a divisor of 0 or -1."""
    zero, minus_one = (equal(b, kind, y, constant(n, kind)) for n in (0, -1))
    safe = b.select(either(b, BOOL, zero, minus_one), kind, constant(1, kind), y)
    quotient = b.select(minus_one, kind, _negate(b, kind, x), b.binary("sdiv", kind, x, safe))
    remainder = b.select(zero, kind, x, b.binary("srem", kind, x, safe))
    return b.select(zero, kind, constant(-1, kind), quotient), remainder


def _divide(b: Builder, kind: str, x: Value, y: Value) -> Value:
    return b.binary("fdiv", kind, x, y) if kind in FLOATS else _whole_division(b, kind, x, y)[0]


def _real_remainder(b: Builder, _: str, x: Value, y: Value) -> Value:
    size, unit = absolute(b, FLOAT, x), absolute(b, FLOAT, y)
    times = b.intrinsic("floor", FLOAT, _divide(b, FLOAT, size, unit))
    left = b.intrinsic("fma", FLOAT, _negate(b, FLOAT, times), unit, size)
    # The quotient may have been rounded up to a whole number.
    overshot = less(b, FLOAT, left, constant(0, FLOAT))
    left = b.select(overshot, FLOAT, b.binary("fadd", FLOAT, left, unit), left)
    hard = either(
        b,
        BOOL,
        greater(b, FLOAT, times, constant(_WHOLE_QUOTIENT, FLOAT)),
        equal(b, FLOAT, unit, constant(np.inf, FLOAT)),
    )
    return libm.where(b, hard, b.intrinsic("copysign", FLOAT, left, x), "fmod", x, y)


def _remainder(b: Builder, kind: str, x: Value, y: Value) -> Value:
    if kind in FLOATS:
        return in_double(_real_remainder)(b, kind, x, y)
    return _whole_division(b, kind, x, y)[1]


def _integer_power(b: Builder, kind: str, x: Value, y: int) -> Value:
    if y < 0:
        return _divide(b, kind, constant(1, kind), _integer_power(b, kind, x, -y))
    if y <= 1:
        return x if y else constant(1, kind)
    root = _integer_power(b, kind, x, y // 2)
    square = multiply(b, kind, root, root)
    return multiply(b, kind, square, x) if y % 2 else square


def _shift(opcode: str) -> Rule:
    def rule(b: Builder, kind: str, x: Value, by: Value) -> Value:
        if not (isinstance(by, Constant) and 0 <= by.number < _WIDTHS[kind]):
            raise Unsupported("a shift by a varying number of bits")
        return b.binary(opcode, kind, x, by)

    return rule


def convert(b: Builder, kind: str, x: Value, to: str) -> Value:
    if kind == to:
        return x
    if to == BOOL:
        return unequal(b, kind, x, constant(0, kind))
    if isinstance(x, Constant) and kind not in FLOATS and to != "float":
        return _wrapped(x.number, to)
    wider = _WIDTHS[to] > _WIDTHS[kind]
    if kind == BOOL:
        return b.select(x, to, constant(1, to), constant(0, to))
    if kind not in FLOATS:
        return b.cast("sitofp" if to in FLOATS else "sext" if wider else "trunc", x, kind, to)
    if to in FLOATS:
        return b.cast("fpext" if wider else "fptrunc", x, kind, to)
    half = 2 ** (_WIDTHS[to] - 1)
    return _saturated(b, kind, x, to, range(-half, half))


def _saturated(b: Builder, kind: str, x: Value, to: str, values: range) -> Value:
    """As in XLA, NaN gives 0 and a number out of range gives the nearest of the `values`."""
    whole = b.cast("fptosi", maximum(b, kind, x, constant(values.start, kind)), kind, to)
    is_above = at_least(b, kind, x, constant(values.stop, kind))
    whole = b.select(is_above, to, constant(values.stop - 1, to), whole)
    return b.select(equal(b, kind, x, x), to, whole, constant(0, to))


def _next_after(b: Builder, kind: str, x: Value, y: Value) -> Value:
    """Read as an integer, a float's bits count the numbers between it and zero."""
    whole, zero = INT if kind == FLOAT else "i32", constant(0, kind)
    is_outward = equal(b, BOOL, less(b, kind, x, y), greater(b, kind, x, zero))
    step = b.select(is_outward, whole, constant(1, whole), constant(-1, whole))
    moved = b.cast("bitcast", add(b, whole, b.cast("bitcast", x, kind, whole), step), whole, kind)
    least = b.intrinsic("copysign", kind, b.cast("bitcast", constant(1, whole), whole, kind), y)
    moved = b.select(equal(b, kind, x, zero), kind, least, moved)
    moved = b.select(equal(b, kind, x, y), kind, y, moved)
    return b.select(b.binary("fcmp uno", kind, x, y), kind, constant(np.nan, kind), moved)


def in_double(rule: Rule) -> Rule:
    def widened(b: Builder, kind: str, *operands: Value) -> Value:
        if kind not in FLOATS:
            raise Unsupported("a power of integers")
        result = rule(b, FLOAT, *(convert(b, kind, x, FLOAT) for x in operands))
        return convert(b, FLOAT, result, kind)

    return widened


def _intrinsic(name: str) -> Rule:
    return lambda b, kind, x: b.intrinsic(name, kind, x)


RULES: dict[str, Rule] = {
    "add": add,
    "add_any": add,
    "sub": subtract,
    "mul": multiply,
    "div": _divide,
    "rem": _remainder,
    "neg": _negate,
    "abs": absolute,
    "sign": _sign,
    "max": maximum,
    "min": minimum,
    "clamp": clamp,
    "square": lambda b, kind, x: multiply(b, kind, x, x),
    "eq": equal,
    "ne": unequal,
    "lt": less,
    "gt": greater,
    "le": at_most,
    "ge": at_least,
    "lt_to": _in_total_order(less),
    "le_to": _in_total_order(at_most),
    "is_finite": lambda b, kind, x: less(b, kind, absolute(b, kind, x), constant(np.inf, kind)),
    "and": both,
    "or": either,
    "xor": _differ,
    "not": lambda b, kind, x: _differ(b, kind, x, constant(True if kind == BOOL else -1, kind)),
    "shift_left": _shift("shl"),
    "shift_right_logical": _shift("lshr"),
    "nextafter": _next_after,
    "copy": lambda b, kind, x: x,
    "stop_gradient": lambda b, kind, x: x,
    "rsqrt": lambda b, kind, x: _divide(b, kind, constant(1, kind), b.intrinsic("sqrt", kind, x)),
    **{name: _intrinsic(name) for name in ("sqrt", "floor", "ceil")},
}


def _select(b: Builder, equation: Equation, which: Value, *cases: Value) -> Value:
    kind, result = kind_of(equation.outvars[0].aval.dtype), cases[0]
    selector = kind_of(equation.invars[0].aval.dtype)
    for number, case in enumerate(cases[1:], 1):
        flag = (
            which if selector == BOOL else at_least(b, selector, which, constant(number, selector))
        )
        result = b.select(flag, kind, case, result)
    return result


def _kinds(equation: Equation) -> tuple[str, str]:
    return kind_of(equation.invars[0].aval.dtype), kind_of(equation.outvars[0].aval.dtype)


def _convert(b: Builder, equation: Equation, x: Value) -> Value:
    kind, to = _kinds(equation)
    if kind in FLOATS and equation.outvars[0].aval.dtype == np.uint32:
        return _saturated(b, kind, x, to, range(2**32))
    return convert(b, kind, x, to)


def _shift_with_sign(b: Builder, equation: Equation, x: Value, by: Value) -> Value:
    if equation.outvars[0].aval.dtype == np.uint32:  # its top bit counts as a sign here
        x = convert(b, "i32", convert(b, INT, x, "i32"), INT)
    return _shift("ashr")(b, _kinds(equation)[0], x, by)


def as_uint32(b: Builder, x: Value) -> Value:
    """These are held in 64 bits, so a result must be wrapped round."""
    return both(b, INT, x, constant(2**32 - 1, INT))


def _bitcast(b: Builder, equation: Equation, x: Value) -> Value:
    kind, to = _kinds(equation)
    if (
        _WIDTHS[kind] != _WIDTHS[to]
        or equation.invars[0].aval.shape != equation.outvars[0].aval.shape
    ):
        raise Unsupported("a bitcast to another width")
    return b.cast("bitcast", x, kind, to)


RULES_WITH_PARAMETERS: dict[str, Rule] = {
    "select_n": _select,
    "bitcast_convert_type": _bitcast,
    "convert_element_type": _convert,
    "shift_right_arithmetic": _shift_with_sign,
    "integer_pow": lambda b, e, x: _integer_power(b, _kinds(e)[0], x, e.params["y"]),
    "round": lambda b, e, x: b.intrinsic(
        "roundeven" if e.params["rounding_method"] else "round", _kinds(e)[0], x
    ),
}
"""These take the whole equation in place of a kind."""
