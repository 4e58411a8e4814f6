"""Which states cannot go negative, and which stay at zero once they are there.

Both are read from a state's inflow: its derivative where it is zero itself. Interval arithmetic
bounds that inflow over all times and all values of the other states, at each point's parameters.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sweep._arrays import Flags, Floats, Numbers, States
from sweep._engine.system import intervals
from sweep._engine.system.graph import STATE, Graph, Node, leaf
from sweep._engine.system.intervals import Interval

_RARE, _COMMON = 1e-150, Interval(1e-9, 1e9)
"""Where zero itself gives 0/0 or a logarithm, a rare state is tried among common ones."""
_NO_INFLOW = 1e-20
_RATIONAL = ("add", "sub", "mul", "div", "neg", "integer_pow")
_SAMPLES = 3


class Signs(NamedTuple):
    """Each is (state, point)."""

    positive: Flags
    """Starts at zero or above, and cannot go below."""
    invariant: Flags
    """Has no inflow or outflow at zero."""
    drained: Flags
    """Has no inflow at zero."""
    grouped: Flags
    """Is one of a group that feed each other, and that nothing else feeds."""


class _Flow(NamedTuple):
    low: Floats
    high: Floats

    @property
    def vanishes(self) -> Flags:
        return (self.low >= 0) & (self.high <= 0)


class Inflows:
    def __init__(self, graph: Graph, params: list[Floats], since: Floats) -> None:
        self.graph, self.params, self.since = graph, params, since
        self.size, self._each = len(graph.outputs), [intervals.exactly(x) for x in params]
        self._ranges = [
            Interval(x.min(), x.max()) if np.ndim(x) else intervals.exactly(x) for x in params
        ]

    def signs(self, starts: States, listed: Flags, ceiling: Numbers = np.inf) -> Signs:
        """`listed` states are taken on trust. States are looked at up to `ceiling`."""
        alone = np.eye(self.size, dtype=bool)[..., None]
        positive = _uniform((starts >= 0) | listed)
        while True:
            flows = [self._flow(i, alone[i], positive, ceiling) for i in range(self.size)]
            kept = positive & (listed | _rows([flow.low >= 0 for flow in flows]))
            if (kept == positive).all():
                break
            positive = _uniform(kept)
        invariant = _rows([flow.vanishes for flow in flows])
        drained = _rows([flow.high <= 0 for flow in flows])
        grouped = self._grouped(positive, invariant, ceiling)
        return Signs(
            *(np.broadcast_to(x, starts.shape) for x in (positive, invariant, drained, grouped))
        )

    def _grouped(self, positive: Flags, invariant: Flags, ceiling: Numbers) -> Flags:
        unfed = positive
        while (unfed & ~invariant).any():
            kept = unfed & _rows(
                [
                    invariant[i] if invariant[i].all() or not unfed[i].any()
                    else self._flow(i, unfed, positive, ceiling).vanishes
                    for i in range(self.size)
                ]
            )  # fmt: skip
            if (kept == unfed).all():
                break
            unfed = _uniform(kept)
        candidates = unfed & ~invariant
        grouped = np.zeros_like(candidates)
        if candidates.sum(axis=0).max() > 1:
            feeds = self.feeders()
            for pattern, points in patterns(candidates):
                grouped[np.ix_(_on_a_circle(feeds & pattern & pattern[:, None]), points)] = True
        return grouped

    def feeders(self) -> np.ndarray:
        """(state, state): whether the first one's inflow can rise with the second."""
        graph, feeds = self.graph, np.zeros((self.size, self.size), bool)
        anything = [Interval(np.float64(0.5), np.float64(2))] * len(self.params)
        for i, root in enumerate(graph.outputs):
            box = [Interval(np.float64(j != i), np.float64(2 * (j != i))) for j in range(self.size)]
            bounds = bounds_over(graph, root, intervals.EVERYTHING, box, anything)
            is_zero = lambda k, bounds=bounds: bounds[k].low == 0 == bounds[k].high  # noqa: E731
            feeds[i, list(graph.states_behind(root, is_zero) - {i})] = True
            feeds[i] &= ~self._dampers(i)
        return feeds

    def _dampers(self, i: int) -> np.ndarray:
        """The states that lower a state's inflow, as the recovered do that of the exposed."""
        params = np.random.default_rng(0).uniform(0.1, 0.9, len(self.params))
        x = 1e-3 * (1 + np.eye(self.size, self.size + 1)) * (np.arange(self.size) != i)[:, None]
        root = self.graph.outputs[i]
        flows = self.graph.evaluate(np, [root], 0.37, x, params)[root] + np.zeros(self.size + 1)
        return (flows[:-1] < flows[-1]) & (flows[-1] > 0)

    def _flow(self, i: int, zero: Flags, positive: Flags, ceiling: Numbers) -> _Flow:
        """Bounds on the derivative of state `i`, where the states marked `zero` are so."""
        top = np.broadcast_to(ceiling, (self.size, *(np.shape(ceiling)[1:] or (1,))))
        low = np.where(positive | zero, 0.0, -np.inf)
        high, root = np.where(zero, 0.0, np.where(positive, top, np.inf)), self.graph.outputs[i]
        # What vanishes over the whole range of the parameters need not be asked of each point.
        if (
            flow := _Flow(*map(np.atleast_1d, self._over(i, low, high, self._ranges)[root]))
        ).vanishes.all():
            return flow
        bounds = self._over(i, low, high, self._each)
        flow = _Flow(*map(np.atleast_1d, bounds[root]))
        if np.isnan(flow.low + 0 * np.sign(flow.high)).any():
            low = np.where(zero, _RARE, np.where(positive, _COMMON.low, -_COMMON.high))
            ends = self._over(i, low, np.where(zero, _RARE, _COMMON.high), self._each)[root]
            near = _Flow(*(np.where(np.abs(x) < _NO_INFLOW, 0.0, x) for x in ends))
            flow = _Flow(*(np.where(np.isnan(x), y, x) for x, y in zip(flow, near, strict=True)))
        if (doubted := (flow.low < 0) & (flow.high > 0)).any():
            cancels = doubted & self._is_rational(i, bounds) & self._cancels(i, zero)
            flow = _Flow(*(np.where(cancels, 0.0, x) for x in flow))
        return flow

    def _over(
        self, i: int, low: Floats, high: Floats, params: list[Interval]
    ) -> dict[int, Interval]:
        root, box = self.graph.outputs[i], list(map(Interval, low, high))
        return bounds_over(self.graph, root, Interval(self.since, np.inf), box, params)

    def _is_rational(self, i: int, bounds: dict[int, Interval]) -> Flags:
        """But for parts that are constant there, as `exp(-a*P)` is where P is zero."""

        def visit(index: int, node: Node, *args: Flags) -> Flags:
            constant = np.atleast_1d(bounds[index].low == bounds[index].high)
            return constant | reduce(np.logical_and, args, np.array(node.op in (*_RATIONAL, STATE)))

        return self.graph.walk([self.graph.outputs[i]], visit)[self.graph.outputs[i]]

    def _cancels(self, i: int, zero: Flags) -> Flags:
        """Bounds miss terms that cancel. A rational function that vanishes at samples is zero."""
        random, root = np.random.default_rng(0), self.graph.outputs[i]
        x = np.where(zero[:, None], 0.0, random.uniform(0.3, 1.7, (self.size, _SAMPLES, 1)))
        values = self.graph.evaluate(np, [root], 0.37, x, self.params)[root]
        return (np.atleast_2d(values) == 0).all(axis=0)


def bounds_over(
    graph: Graph, root: int, time: Interval, box: Sequence[Interval], params: Sequence[Interval]
) -> dict[int, Interval]:
    def visit(_: int, node: Node, *args: Interval) -> Interval:
        if args:
            return intervals.bounds(np, node.op, *args)
        value = leaf(node, time, box, params)
        return value if isinstance(value, Interval) else intervals.exactly(value)

    return graph.walk([root], visit)


def _rows(rows: Sequence[Flags]) -> Flags:
    return _uniform(np.stack(np.broadcast_arrays(*rows)))


def _uniform(flags: Flags) -> Flags:
    """With one column if all points agree, which keeps the arithmetic on single numbers."""
    return flags[:, :1] if (flags == flags[:, :1]).all() else flags


def patterns(table: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each distinct column of a table, with the places where it occurs."""
    if (table == table[:, :1]).all():
        return [(table[:, 0], np.arange(table.shape[1]))]
    varying = table[(table != table[:, :1]).any(axis=1)]
    keys = np.ascontiguousarray(varying.T).view(f"V{len(varying) * table.itemsize}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return [(table[:, first], np.flatnonzero(which == k)) for k, first in enumerate(firsts)]


def _on_a_circle(feeds: np.ndarray) -> np.ndarray:
    reaches = feeds
    for _ in range(len(feeds).bit_length()):
        reaches = reaches | reaches @ reaches
    return np.flatnonzero(reaches.diagonal())
