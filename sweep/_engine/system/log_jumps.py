"""A jump in the working coordinates, where populations are logarithms.

One step of Ricker's map can multiply a density by exp(-8000), which underflows. So the equations'
graph is evaluated with each value as `factor * exp(exponent)`, and the exponential is never taken.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.graph import CONSTANT, STATE, Graph, Node
from sweep._engine.system.system import System

_LINEAR_AT_ZERO = ("expm1", "log1p", "sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "erf")
_ROUNDING = 1e-14
_LONG_GONE = limit.ABSENT * 1e-50


class _Scaled(NamedTuple):
    factor: Any
    exponent: Any = None
    """None for a value that is no smaller for a rare population."""


def jumped(system: System, jump: Equations, params: Scalars, t: Array, w: Array, x: Array) -> Any:
    """The working state after the jump, and whether a positive state has gone negative."""
    graph, states = jump.graph, list(jnp.unstack(x))
    after = list(jump(t, states, params))
    reader = _Reader(system, graph, params, t, w, states) if graph.is_transparent else None
    negative: Any = np.False_
    for i, root in enumerate(graph.outputs):
        if system.logs[i]:
            factor, exponent = reader.scaled(root) if reader else _Scaled(after[i])
            if exponent is None:  # the equations saw a floor in place of a rarer population
                factor, exponent = factor / states[i], w[i]
            if system.cancels_below[i] and not (reader and reader.has_mended(root)):
                factor, exponent = _near_zero(system, jump, params, t, w, x, i, factor, exponent)
            present = exponent > _LONG_GONE
            negative |= present & (factor < -_ROUNDING)
            logarithm = exponent + jnp.log(jnp.maximum(factor, 0.0))
            after[i] = jnp.where(
                exponent <= _LONG_GONE, limit.ABSENT, jnp.maximum(logarithm, limit.ABSENT)
            )
        elif system.positive[i]:
            negative |= after[i] < -_ROUNDING * states[i]
            after[i] = jnp.maximum(after[i], 0.0)
    return jnp.stack(after), negative


def _near_zero(
    system: System,
    jump: Equations,
    params: Scalars,
    t: Array,
    w: Array,
    x: Array,
    i: int,
    *far: Any,
) -> tuple[Array, Array]:
    """Where a rare state's terms cancel, its growth factor is the jump's slope."""
    along, rare = np.eye(system.size)[i], x[i] < system.cancels_below[i]
    own = lambda x: jump(t, jnp.unstack(x), params)[i]  # noqa: E731
    slope = jax.jvp(own, (x * (1 - along / 2),), (along,))[1]
    return jnp.where(rare, slope, far[0]), jnp.where(rare, w[i], far[1])


class _Reader:
    def __init__(
        self, system: System, graph: Graph, params: Scalars, t: Array, w: Array, x: Scalars
    ) -> None:
        self.system, self.graph, self.w = system, graph, w
        self.values = graph.evaluate(jnp, graph.outputs, t, x, params)
        self.known: dict[int, _Scaled] = {}
        graph.walk(
            graph.outputs, lambda index, *rest: self.known.setdefault(index, self._of(index, *rest))
        )

    def scaled(self, index: int) -> _Scaled:
        return self.known[index]

    def has_mended(self, root: int) -> bool:
        return any(map(self._is_one_minus_exp, self.graph.ancestors([root])))

    def _of(self, index: int, node: Node, *args: _Scaled) -> _Scaled:
        op, plain = node.op, _Scaled(self.values[index])
        if op == STATE and self.system.logs[node.value]:
            return _Scaled(1.0, self.w[node.value])
        if op == "exp" and self.graph.uses_state[index]:
            return _Scaled(1.0, self.values[node.args[0]])
        if all(arg.exponent is None for arg in args):
            return plain
        if self._is_one_minus_exp(index):
            inner = self.graph.nodes[node.args[1]].args[0]
            return self._like_its_argument(inner, -jnp.expm1(self.values[inner]), -1.0)
        if op in _LINEAR_AT_ZERO:
            return self._like_its_argument(node.args[0], plain.factor, 1.0)
        if op in ("add", "sub", "max", "min"):
            return plain if any(map(self._is_sizeable, node.args)) else _combined(op, *args)
        (a, of_a), (b, of_b) = _with_exponent(args[0]), _with_exponent(args[-1])
        if op in ("mul", "div"):
            return _Scaled(a * b, of_a + of_b) if op == "mul" else _Scaled(a / b, of_a - of_b)
        if op == "neg":
            return _Scaled(-a, of_a)
        if op == "integer_pow":
            return _Scaled(a ** int(b), of_a * b)
        if op in ("pow", "sqrt"):
            power = 0.5 if op == "sqrt" else self.values[node.args[1]]
            return _Scaled(jnp.power(a, power), of_a * power)
        if op == "select":
            flag = self.values[node.args[0]] != 0
            return _Scaled(*map(partial(jnp.where, flag), (b, of_b), _with_exponent(args[1])))
        return plain

    def _like_its_argument(self, argument: int, value: Array, slope: float) -> _Scaled:
        (factor, exponent), z = self.known[argument], self.values[argument]
        if exponent is None:
            return _Scaled(value)
        return _Scaled(factor * jnp.where(z == 0, slope, value / z), exponent)

    def _is_sizeable(self, index: int) -> bool:
        return self.graph.nodes[index].op == CONSTANT and self.graph.nodes[index].value != 0

    def _is_one_minus_exp(self, index: int) -> bool:
        """As in the share of hosts that parasitoids find, which rounds to 0 when they are rare."""
        node = self.graph.nodes[index]
        if node.op != "sub":
            return False
        one, other = (self.graph.nodes[arg] for arg in node.args)
        return one.op == CONSTANT and one.value == 1 and other.op == "exp"


def _with_exponent(value: _Scaled) -> tuple[Any, Any]:
    return value.factor, 0.0 if value.exponent is None else value.exponent


def _combined(op: str, first: _Scaled, second: _Scaled) -> _Scaled:
    """On the scale of the larger. A term with a factor of zero has no scale."""
    (a, of_a), (b, of_b) = _with_exponent(first), _with_exponent(second)
    of_a, of_b = jnp.where(a == 0, of_b, of_a), jnp.where(b == 0, of_a, of_b)
    ratio, leads = jnp.exp(-jnp.abs(of_a - of_b)), of_a >= of_b
    near_a, near_b = jnp.where(leads, a, a * ratio), jnp.where(leads, b * ratio, b)
    if op in ("add", "sub"):
        return _Scaled(near_a + near_b if op == "add" else near_a - near_b, jnp.maximum(of_a, of_b))
    takes_a = (near_a >= near_b) == (op == "max")
    return _Scaled(jnp.where(takes_a, a, b), jnp.where(takes_a, of_a, of_b))
