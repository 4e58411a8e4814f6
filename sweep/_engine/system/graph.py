"""The equations as a graph of operations on single numbers, from which structure can be read.

Flags and integers are floats here. An operation that is not in `OPERATIONS`, such as a loop or a
table look-up, becomes an opaque node, of which only the inputs are known.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax.scipy.special
import numpy as np

TIME, STATE, PARAMETER, CONSTANT, OPAQUE = "time", "state", "parameter", "constant", "opaque"
COMPARISONS = ("lt", "le")
ROUNDINGS = ("floor", "ceil", "round", "trunc")
KINKS = ("abs", "max", "min")
_SAME_NAME = (
    *("exp", "expm1", "exp2", "log", "log1p", "sqrt", "cbrt", "abs", *ROUNDINGS),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2"),
    *("asinh", "acosh", "atanh"),
)


def _named(name: str) -> Callable[..., Any]:
    return lambda xp, *args: getattr(xp, name)(*args)


def _flag(name: str) -> Callable[..., Any]:
    return lambda xp, *args: xp.where(getattr(xp, name)(*args), 1.0, 0.0)


OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _named(name) for name in _SAME_NAME},
    "add": lambda xp, a, b: a + b,
    "sub": lambda xp, a, b: a - b,
    "mul": lambda xp, a, b: a * b,
    "div": _named("divide"),
    "neg": lambda xp, a: -a,
    "pow": _named("power"),
    "integer_pow": lambda xp, a, n: xp.asarray(a) ** int(n),
    "rem": _named("fmod"),
    "max": _named("maximum"),
    "min": _named("minimum"),
    "erf": lambda xp, a: (np.vectorize(math.erf) if xp is np else jax.scipy.special.erf)(a),
    "lt": _flag("less"),
    "le": _flag("less_equal"),
    "eq": _flag("equal"),
    "is_finite": _flag("isfinite"),
    "or": _named("maximum"),
    "select": lambda xp, flag, no, yes: xp.where(flag != 0, yes, no),
}
"""Each takes NumPy or jax.numpy, and then its operands."""


class Node(NamedTuple):
    op: str
    args: tuple[int, ...] = ()
    """The nodes that it acts on, which come before it."""
    value: Any = None
    """A constant's value, or the position of a state or a parameter."""


class Graph:
    def __init__(self, nodes: Sequence[Node], outputs: Sequence[int]) -> None:
        self.nodes, self.outputs = nodes, outputs

    def ancestors(
        self, roots: Iterable[int], stop: Callable[[int], Any] | None = None
    ) -> list[int]:
        """`roots` and the nodes that they depend on, in order, but none behind a `stop`."""
        found, todo = set(), list(roots)
        while todo:
            if (index := todo.pop()) not in found:
                found.add(index)
                todo += () if stop and stop(index) else self.nodes[index].args
        return sorted(found)

    def downstream_of(self, is_source: Callable[[int], bool]) -> list[bool]:
        marks: list[bool] = []
        for index, node in enumerate(self.nodes):
            marks.append(is_source(index) or any(marks[arg] for arg in node.args))
        return marks

    def _using(self, op: str) -> list[bool]:
        return self.downstream_of(lambda index: self.nodes[index].op == op)

    @cached_property
    def uses_time(self) -> list[bool]:
        return self._using(TIME)

    @cached_property
    def uses_state(self) -> list[bool]:
        return self._using(STATE)

    @cached_property
    def uses_opaque(self) -> list[bool]:
        return self._using(OPAQUE)

    @cached_property
    def needed(self) -> list[int]:
        return self.ancestors(self.outputs)

    @cached_property
    def is_timed(self) -> bool:
        return any(self.uses_time[index] for index in self.outputs)

    @cached_property
    def is_transparent(self) -> bool:
        return not any(self.uses_opaque[index] for index in self.outputs)

    @cached_property
    def hides_states(self) -> bool:
        return any(self.nodes[i].op == OPAQUE and self.uses_state[i] for i in self.needed)

    @cached_property
    def signals(self) -> list[int]:
        """The nodes that depend on time, and are known without the state."""
        return [
            index
            for index in self.needed
            if self.uses_time[index] and not (self.uses_state[index] or self.uses_opaque[index])
        ]

    def states_behind(self, root: int, stop: Callable[[int], Any] | None = None) -> set[int]:
        behind = (self.nodes[index] for index in self.ancestors([root], stop))
        return {node.value for node in behind if node.op == STATE}

    def walk(self, roots: Iterable[int], visit: Callable[..., Any]) -> dict[int, Any]:
        """`visit(index, node, *results for its operands)` for `roots` and all behind them."""
        results: dict[int, Any] = {}
        for index in self.ancestors(roots):
            node = self.nodes[index]
            results[index] = visit(index, node, *(results[arg] for arg in node.args))
        return results

    def evaluate(
        self,
        xp: Any,
        roots: Iterable[int],
        t: Any,
        x: Any,
        params: Any,
        changes: Mapping[int, Callable[[Any], Any]] | None = None,
    ) -> dict[int, Any]:
        """The value of each node. `changes` has a function to pass some of them through."""

        def visit(index: int, node: Node, *args: Any) -> Any:
            value = (
                OPERATIONS[node.op](xp, *args)
                if node.op in OPERATIONS
                else leaf(node, t, x, params)
            )
            return changes[index](value) if changes and index in changes else value

        return self.walk(roots, visit)


def leaf(node: Node, t: Any, x: Any, params: Any) -> Any:
    if node.op in (STATE, PARAMETER):
        return (x if node.op == STATE else params)[node.value]
    return t if node.op == TIME else np.float64(node.value if node.op == CONSTANT else np.nan)
