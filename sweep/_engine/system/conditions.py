"""The conditions that trigger resets, read as thresholds.

A condition is made of comparisons. Each has a guard: the difference of its two sides, which is
smooth and changes sign on the threshold. A state within rounding of a threshold counts as on it, so
`x >= h` holds there and `x > h` does not, in whatever coordinates x is integrated.
"""

from typing import Any, NamedTuple

import numpy as np

from sweep._engine.system.graph import (
    COMPARISONS,
    OPERATIONS,
    ROUNDINGS,
    STATE,
    TIME,
    Graph,
    Node,
    leaf,
)

_ROUNDING = 1e-13
"""As a share of the terms in a guard."""
_TESTS = (*COMPARISONS, "eq")
_PASS_ERRORS_ON = ("add", "sub", "neg", "rem", "sin", "cos")


class Reading(NamedTuple):
    guards: Any
    blurs: Any
    """For each guard, the width of its threshold."""
    sides: Any
    """For each guard, whether its comparison holds."""
    holds: Any
    """For each condition."""


def varies_smoothly(graph: Graph) -> list[bool]:
    """The nodes that change with the time or the state, other than when a comparison flips."""
    marks: list[bool] = []
    for node in graph.nodes:
        operands = node.args[1:] if node.op == "select" else node.args
        moves = node.op not in _TESTS and any(marks[arg] for arg in operands)
        marks.append(moves or node.op in (STATE, TIME))
    return marks


def comes_to_an_end(graph: Graph, root: int) -> bool:
    """Whether a condition is one of time alone, with nothing in it that could repeat."""
    waves = ("sin", "cos", "tan", "rem", *ROUNDINGS)
    behind = graph.ancestors([root])
    return not graph.uses_state[root] and not any(
        graph.uses_time[index] and graph.nodes[index].op in waves for index in behind
    )


def read(xp: Any, graph: Graph, t: Any, x: Any, params: Any) -> Reading:
    """With NumPy or jax.numpy. `x` has a row for each state."""
    smooth, zero = varies_smoothly(graph), xp.zeros_like(t)
    thresholds: list[tuple[Any, Any, Any]] = []

    def is_above(gap: Any, blur: Any, strictly: bool) -> Any:
        guard = zero + (gap - blur if strictly else gap + blur)
        thresholds.append((guard, zero + blur, guard > 0 if strictly else guard >= 0))
        return thresholds[-1][2]

    def visit(_: int, node: Node, *args: tuple[Any, Any]) -> tuple[Any, Any]:
        """The node's value, and the size of the terms whose rounding it bears."""
        values, sizes = ([arg[k] for arg in args] for k in (0, 1))
        if node.op in _TESTS and any(smooth[arg] for arg in node.args):
            gap, blur = values[1] - values[0], _ROUNDING * (sizes[0] + sizes[1])
            blur = xp.where(blur < np.inf, blur, 0.0)
            holds = is_above(gap, blur, strictly=node.op == "lt")
            holds = holds & is_above(-gap, blur, strictly=False) if node.op == "eq" else holds
            return xp.where(holds, 1.0, 0.0), 1.0
        value = OPERATIONS[node.op](xp, *values) if args else leaf(node, t, x, params)
        if node.op in _PASS_ERRORS_ON:
            return value, sum(sizes)
        if node.op == "mul":
            return value, sizes[0] * sizes[1]
        if node.op == "div":
            return value, sizes[0] / xp.abs(values[1])
        return value, xp.abs(value)

    nodes = graph.walk(graph.outputs, visit)
    if not thresholds:
        is_above(1.0, 0.0, strictly=True)
    guards, blurs, sides = (xp.stack(part) for part in zip(*thresholds, strict=True))
    return Reading(guards, blurs, sides, xp.stack([zero + nodes[k][0] != 0 for k in graph.outputs]))
