"""Per-capita rates without dividing: take the factor x out of the expression for x'.

Division is the dearest operation in most models' steps, and `f / x` would double their number.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun


def with_quotients(
    function: Callable[..., Sequence[Array]], t: Array, x: Sequence[Array], p: Sequence[Array]
) -> tuple[list[Array], list[Array]]:
    """`f = function(t, x, p)` on scalars, and `f[i] / x[i]` for each state."""
    traced = jax.make_jaxpr(lambda *args: function(*args))(t, list(x), p)
    jaxpr = traced.jaxpr
    # Ask for every intermediate value. The compiler drops those that go unused.
    names = [*jaxpr.constvars, *jaxpr.invars, *(v for e in jaxpr.eqns for v in e.outvars)]
    names = [name for name in names if type(name).__name__ != "DropVar"]
    debug_info = jaxpr.debug_info._replace(result_paths=None)
    opened = ClosedJaxpr(jaxpr.replace(outvars=names, debug_info=debug_info), traced.consts)
    values = dict(zip(names, jaxpr_as_fun(opened)(t, *x, *jax.tree.leaves(p)), strict=True))

    def value(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    f = [jnp.asarray(value(atom)) for atom in jaxpr.outvars]
    quotients = []
    for i, result in enumerate(jaxpr.outvars):
        divided = {jaxpr.invars[1 + i]: 1.0}
        for equation in jaxpr.eqns:
            parts = [None if isinstance(a, Literal) else divided.get(a) for a in equation.invars]
            if any(part is not None for part in parts):
                quotient = _divide(equation, [value(atom) for atom in equation.invars], parts)
                if quotient is not None:
                    divided[equation.outvars[0]] = quotient
        found = not isinstance(result, Literal) and result in divided
        quotients.append(jnp.asarray(divided[result], float) if found else f[i] / x[i])
    return f, quotients


def _divide(equation: Any, operands: list[Any], parts: list[Any]) -> Any:
    """An operation's result over x, from those of its operands that are known over x."""
    first, last = parts[0], parts[-1]
    match equation.primitive.name:
        case "mul":
            return first * operands[1] if first is not None else operands[0] * last
        case "div" if first is not None:
            # As a reciprocal, which the equations of predator and prey can then share.
            return first * (1 / jnp.asarray(operands[1]))
        case "add" if first is not None and last is not None:
            return first + last
        case "sub" if first is not None and last is not None:
            return first - last
        case "neg":
            return -first
        case "convert_element_type" if equation.params["new_dtype"] == "float64":
            return first
        case "integer_pow" if equation.params["y"] > 1:
            return first * operands[0] ** (equation.params["y"] - 1)
    return None
