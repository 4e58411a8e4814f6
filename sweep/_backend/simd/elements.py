"""Apply a rule to each element of an array. Functions such as exp are translated from JAX here."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from sweep._backend.jaxprs import Equation
from sweep._backend.simd import arithmetic, elementary, libm
from sweep._backend.simd.arithmetic import Rule, absolute, as_uint32, convert, greater, in_double
from sweep._backend.simd.ir import (
    FLOAT,
    FLOATS,
    Builder,
    Constant,
    Value,
    constant,
)
from sweep._backend.simd.tensor import Position, Tensor, Unrolled, kind_of, tabulate


@cache
def _traced(function: Callable[..., Any], arity: int) -> Any:
    return jax.make_jaxpr(function)(*[np.float64(1)] * arity).jaxpr


def _written_in_jax(function: Callable[..., Any], b: Builder, _: str, *operands: Value) -> Value:
    return _on_scalars(b, _traced(function, len(operands)), operands)


def _on_scalars(b: Builder, jaxpr: Any, operands: Sequence[Value]) -> Value:
    """Translate a jaxpr that has only scalars, and only the primitives of this file."""
    values = dict(zip(jaxpr.invars, operands, strict=True))
    for equation in jaxpr.eqns:
        given = [
            constant(
                float(x.val) if x.aval.dtype.kind == "f" else int(x.val), kind_of(x.aval.dtype)
            )
            if hasattr(x, "val")
            else values[x]
            for x in equation.invars
        ]
        if "jaxpr" in equation.params:
            inner = equation.params["jaxpr"]
            values[equation.outvars[0]] = _on_scalars(b, getattr(inner, "jaxpr", inner), given)
        else:
            values[equation.outvars[0]] = _rule_for(b, equation)(*given)
    return values[jaxpr.outvars[0]]


def _circular(name: str, b: Builder, _: str, x: Value) -> Value:
    hard = greater(b, FLOAT, absolute(b, FLOAT, x), constant(elementary.LARGEST_ANGLE, FLOAT))
    return libm.where(b, hard, _written_in_jax(getattr(elementary, name), b, FLOAT, x), name, x)


def _power(b: Builder, equation: Equation, x: Value, y: Value) -> Value:
    base, exponent = (kind_of(operand.aval.dtype) for operand in equation.invars)
    rule = in_double(partial(_written_in_jax, elementary.power))
    return rule(b, base, x, convert(b, exponent, y, base))


RULES: dict[str, Rule] = {
    **arithmetic.RULES,
    **{name: in_double(partial(libm.call, name)) for name in libm.FUNCTIONS if name != "fmod"},
    **{name: in_double(partial(_circular, name)) for name in ("sin", "cos")},
    **{
        name: in_double(partial(_written_in_jax, getattr(elementary, name)))
        for name in ("exp", "expm1", "log", "log1p", "tanh", "cosh", "sinh", "logistic")
    },
}
RULES_WITH_PARAMETERS: dict[str, Rule] = {**arithmetic.RULES_WITH_PARAMETERS, "pow": _power}


def _rule_for(b: Builder, equation: Equation) -> Callable[..., Value]:
    name = equation.primitive.name
    if name in RULES:
        rule = partial(RULES[name], b, kind_of(equation.invars[0].aval.dtype))
    else:
        rule = partial(RULES_WITH_PARAMETERS[name], b, equation)
    if equation.outvars[0].aval.dtype == np.uint32:
        return lambda *values: as_uint32(b, rule(*values))
    return rule


def elementwise(b: Builder, equation: Equation, *operands: Tensor) -> Tensor:
    rule, aval = _rule_for(b, equation), equation.outvars[0].aval
    shape, kind = aval.shape, kind_of(aval.dtype)

    def tracking_uniformity(*values: Value) -> Value:
        result = rule(*values)
        if all(isinstance(value, Constant) or value in b.uniform for value in values):
            b.uniform.add(result)
        return result

    apply = rule if kind in FLOATS else tracking_uniformity
    if all(isinstance(x, Unrolled) and x.shape in (shape, ()) for x in operands):
        size = max(len(x.values) for x in operands if x.shape == shape)
        columns = (x.values if x.shape else x.values * size for x in operands)
        return Unrolled(b, shape, kind, list(map(apply, *columns)))

    def element(position: Position) -> Value:
        return apply(
            *(
                x.at([i if n > 1 else 0 for i, n in zip(position, x.shape, strict=False)])
                for x in operands
            )
        )

    return tabulate(b, shape, kind, element)
