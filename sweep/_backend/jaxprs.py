"""Read jaxprs, JAX's record of the operations that a function performs."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

Equation = Any
"""One operation of a jaxpr."""
_CALLEES = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "remat2": "jaxpr",
    "checkpoint": "jaxpr",
}
_OWN_DERIVATIVES = ("custom_jvp_call", "call_hi_primitive")
_HIGHEST_DERIVATIVE = 3
_DEAR = ("exp", "expm1", "log", "log1p", "pow", "sin", "cos", "tanh", "sinh", "cosh", "logistic")
_DEAR_WEIGHT = 30
_FREE = ("slice", "squeeze", "broadcast_in_dim", "convert_element_type", "stack", "concatenate")


def trace(function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
    """The function's jaxpr, in JAX's lowest primitives, and the shapes of its results."""
    traced = _traced(function, args)
    return traced.lojax.jaxpr, traced.out_info


def _traced(function: Callable[..., Any], args: Sequence[Any]) -> Any:
    # A fresh function, since JAX would reuse a trace made before a global changed.
    return jax.jit(lambda *values: function(*values)).trace(*args)


def opened(closed: Any) -> tuple[Any, Sequence[Any]]:
    """A jaxpr and the values of its constants."""
    return getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())


def callee(equation: Equation) -> Any:
    """The jaxpr that this equation merely calls, or None."""
    key = _CALLEES.get(equation.primitive.name)
    return key and equation.params[key]


def scan_counts(equation: Equation) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in equation.params:  # before JAX 0.11
        return equation.params["num_consts"], equation.params["num_carry"]
    constants, carried, _ = equation.params["ft_in"].unpack()
    return len(constants), len(carried)


def needed(jaxpr: Any, results: Sequence[Any]) -> tuple[list[Equation], Counter[Any]]:
    """The equations that lead to `results`, and how often each variable is then read."""
    uses = Counter(atom for atom in results if not isinstance(atom, Literal))
    equations = []
    for equation in reversed(jaxpr.eqns):
        if any(var in uses for var in equation.outvars):
            equations.append(equation)
            for atom in equation.invars:
                if not isinstance(atom, Literal):
                    uses[atom] += 1
    return equations[::-1], uses


def every_equation(closed: Any) -> Iterator[Equation]:
    for equation in opened(closed)[0].eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from every_equation(inner)


@lru_cache(maxsize=256)
def weight(closed: Any) -> int:
    """Roughly how many instructions a jaxpr takes to write out."""
    return sum(
        min(math.prod(equation.outvars[0].aval.shape), _DEAR_WEIGHT)
        * (_DEAR_WEIGHT if equation.primitive.name in _DEAR else 1)
        for equation in every_equation(closed)
        if equation.outvars and equation.primitive.name not in (*_FREE, *_CALLEES)
    )


def fingerprint(function: Callable[..., Any], *args: Any, portable: bool = False) -> str:
    """A hash of what `function` computes, with its constants and its own derivative rules.

    A callback is known only by its address, which a `portable` hash leaves out.
    """
    digest = hashlib.sha256()
    for _ in range(1 + _HIGHEST_DERIVATIVE):
        traced = _traced(function, args)
        for word in _words(traced.lojax.jaxpr):
            if portable and isinstance(word, str):
                word = re.sub(r"0x[0-9a-fA-F]+", "", word)
            digest.update(word if isinstance(word, bytes) else f"{word} ".encode())
        if not any(
            step.primitive.name in _OWN_DERIVATIVES for step in every_equation(traced.jaxpr)
        ):
            break
        function = _with_derivative(function)
    return digest.hexdigest()


def _with_derivative(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: jax.jvp(function, args, args)


def _words(closed: Any) -> Iterator[Any]:
    jaxpr, constants = opened(closed)
    numbers: dict[Any, int] = {}

    def atoms(given: Sequence[Any]) -> Iterator[Any]:
        for atom in given:
            yield atom.aval.str_short()
            if isinstance(atom, Literal):
                yield np.asarray(atom.val).tobytes()
            else:
                yield numbers.setdefault(atom, len(numbers))

    yield from (np.asarray(value).tobytes() for value in constants)
    yield from atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from atoms([*equation.invars, *equation.outvars])
        inner = callee(equation)
        for value in equation.params.values() if inner is None else [inner]:
            for part in value if isinstance(value, tuple) else [value]:
                yield from _words(part) if hasattr(part, "eqns") else [repr(part)]
    yield from atoms(jaxpr.outvars)
