"""Gates: states that cannot go negative, and yet whose smallest values matter to nothing.

A positive state is followed to a share of its own value, since it may grow back from any depth. A
channel's gate, once a switch has shut off its inflow, decays through hundreds of e-folds in every
beat, and following those takes most of the steps. But it only relaxes, as in x' = a - b*x with
b >= 0, so its errors die away. And it acts only as a factor, on states such as a voltage, whose
own errors are measured against their range. So its errors can be, too.
"""

import numpy as np

from sweep._arrays import Flags, Floats
from sweep._engine.system import intervals
from sweep._engine.system.graph import CONSTANT, PARAMETER, STATE, Graph, Node, leaf
from sweep._engine.system.intervals import EVERYTHING, Interval

_SWITCHES = ("select", "lt", "le", "max", "min")
_ZERO, _ONE = intervals.exactly(np.float64(0)), intervals.exactly(np.float64(1))


def gates(graph: Graph, params: list[Floats], positive: Flags, fed: Flags) -> Flags:
    """(state, point): those of the `fed` states that are gates."""
    found = np.zeros(fed.shape, bool)
    for i in np.flatnonzero(fed.any(axis=1)).tolist():
        own = graph.ancestors([graph.outputs[i]])
        if not any(graph.nodes[k].op in _SWITCHES for k in own):
            continue
        uses = _using(graph, i)
        readers = [j for j, root in enumerate(graph.outputs) if uses[root] and j != i]
        if readers and all(_is_a_factor(graph, uses, k) for k in graph.needed):
            relaxes = _own_rate(graph, params, uses, graph.outputs[i]).high <= 0
            found[i] = fed[i] & relaxes & ~positive[readers].any(axis=0)
    return found


def _using(graph: Graph, state: int) -> list[bool]:
    return graph.downstream_of(lambda k: graph.nodes[k] == Node(STATE, (), state))


def _is_a_factor(graph: Graph, uses: list[bool], index: int) -> bool:
    """Whether a node is a polynomial in the state, given that its operands are."""
    op, args, _ = graph.nodes[index]
    if op in ("div", "select"):
        return not uses[args[op == "div"]]
    if op == "integer_pow":
        return not uses[index] or graph.nodes[args[1]].value > 0
    return not uses[index] or op in (STATE, "add", "sub", "neg", "mul")


def _own_rate(graph: Graph, params: list[Floats], uses: list[bool], root: int) -> Interval:
    """Bounds on -b, at any time and state, if the root is a - b*x."""

    def bounds(_: int, node: Node, *args: Interval) -> Interval:
        if args:
            return intervals.bounds(np, node.op, *args)
        is_known = node.op in (PARAMETER, CONSTANT)
        return intervals.exactly(leaf(node, None, None, params)) if is_known else EVERYTHING

    values = graph.walk([root], bounds)

    def slope(index: int, node: Node, *slopes: Interval) -> Interval:
        if not uses[index] or node.op == STATE:
            return _ONE if uses[index] else _ZERO
        if node.op in ("add", "sub", "neg"):
            return intervals.bounds(np, node.op, *slopes)
        if node.op == "select":
            return intervals.bounds(np, node.op, values[node.args[0]], *slopes[1:])
        if node.op == "integer_pow" or all(uses[k] for k in node.args):
            return EVERYTHING
        factors = (s if uses[k] else values[k] for k, s in zip(node.args, slopes, strict=True))
        return intervals.bounds(np, node.op, *factors)

    return graph.walk([root], slope)[root]
