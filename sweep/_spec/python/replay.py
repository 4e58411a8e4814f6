"""Work out a jaxpr in NumPy, since JAX would first compile it, or each of its operations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from sweep._backend.jaxprs import callee, opened

_SAME_NAME = "abs sign floor ceil exp expm1 log log1p sqrt square sin cos tan sinh cosh tanh"
_OTHER_NAME = (
    "add:add sub:subtract mul:multiply neg:negative pow:power max:maximum min:minimum lt:less "
    "le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal and:bitwise_and "
    "or:bitwise_or not:invert div:divide rem:fmod"
)
_ELEMENTWISE = {name: getattr(np, name) for name in _SAME_NAME.split()}
_ELEMENTWISE |= {k: getattr(np, v) for k, v in (pair.split(":") for pair in _OTHER_NAME.split())}
_RULES: dict[str, Callable[..., Any]] = {
    "convert_element_type": lambda params, x: x,
    "integer_pow": lambda params, x: x ** params["y"],
    "select_n": lambda params, which, *cases: np.choose(which.astype(int), cases),
    "concatenate": lambda params, *parts: np.concatenate(parts, params["dimension"]),
    "stack": lambda params, *parts: np.stack(parts, params["axis"]),
    "squeeze": lambda params, x: x.squeeze(params["dimensions"]),
    "reduce_sum": lambda params, x: x.sum(params["axes"]),
    "slice": lambda params, x: x[
        tuple(map(slice, params["start_indices"], params["limit_indices"]))
    ][tuple(slice(None, None, step) for step in params["strides"] or ())],
}


def replay(closed: Any, operands: Sequence[Any]) -> list[np.ndarray]:
    jaxpr, constants = opened(closed)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *operands], strict=True))

    def read(atom: Any) -> Any:
        value = atom.val if isinstance(atom, Literal) else values[atom]
        return np.asarray(value, atom.aval.dtype)

    for equation in jaxpr.eqns:
        results = _results(equation, list(map(read, equation.invars)))
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _results(equation: Any, args: list[Any]) -> Sequence[Any]:
    name = equation.primitive.name
    if (inner := callee(equation)) is not None:
        return replay(inner, args)
    if name in _ELEMENTWISE:
        return [_ELEMENTWISE[name](*args)]
    if name in _RULES:
        return [_RULES[name](equation.params, *args)]
    if name == "broadcast_in_dim" and args[0].size == 1:
        return [np.full(equation.params["shape"], args[0].item())]
    results = equation.primitive.bind(*args, **equation.params)
    return results if equation.primitive.multiple_results else [results]
