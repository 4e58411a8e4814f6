"""Pseudo-arclength continuation, which follows a curve of solutions round its folds.

The unknowns `z` end with the parameters that vary. Lengths are measured in each unknown's own
weight, so that a step is a relative change whatever the units. `walk` is the one loop: equilibria,
cycles and the curves of their bifurcations differ only in the `Problem` that it is given.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.02, 0.15, 1e-7
_ITERATIONS, _GROWTH = 8, 1.6
_LARGEST_CORRECTION = 0.25
_CURVATURE = 100
"""The most that is expected of a second correction, over the square of the first."""
_HEADING = 30
_ROUGH = 1e-5
"""The error that is left in the steps of a striding line, which only lead to what is solved for."""
_CROSSING_STEP = 1e-3
"""The longest step over a branch point. A longer one may have jumped to another branch."""
_STALLED, _STALLED_LENGTH = 1e-6, 1.0
"""A branch whose parameters move so little for so long is running off to zero or infinity."""
_MOST_STEPS, _SAME = 5000, 1e-6
_FEWEST_ROUND_VALUES, _STANDING, _SHARES = 20, 1e-7, np.linspace(0, 1, 9)
_INSET, _RANGE_SHARE, _NEAR_ZERO, _ROUND_ZERO = 1e-9, 0.15, 0.005, 0.03
_NEAREST_END = np.pi * 1e-4
"""The share of a range at either end in which nothing is searched for."""


@dataclass(frozen=True)
class Span:
    """The range of a parameter."""

    index: int
    low: float
    high: float
    whole: "Span | None" = None
    """The range that this is a part of, which then sets the length of steps."""
    stride: float = 1.0
    """Lengthens the longest steps. For a line across a plane, which only has to meet each curve."""

    @classmethod
    def inside(cls, index: int, low: float, high: float) -> "Span":
        """Just short of the ends, where a model is often singular, as when a rate is zero."""
        low_gap, high_gap = (_INSET * min(high - low, abs(end) or np.inf) for end in (low, high))
        return cls(index, low + low_gap, high - high_gap)

    def weight(self, value: float) -> float:
        """Smaller near zero, since a wide range often has its detail there."""
        if self.whole:
            return self.whole.weight(value)
        width = self.high - self.low
        floor = (_ROUND_ZERO if self.low < 0 < self.high else _NEAR_ZERO) * width
        if self.low > 2 * _INSET * width:
            floor = min(floor, self.low)
        return min(_RANGE_SHARE * width, abs(value) + floor)

    def spread(self, count: int) -> np.ndarray:
        """Values across the range, at odd fractions that miss a model's special values."""
        even = (np.arange(count) + 1 / np.e) / count
        ends = np.geomspace(_NEAREST_END, even[0], count // 4, endpoint=False)
        return self.low + (self.high - self.low) * np.r_[even, ends, 1 - ends[::2]]

    def off_the_ends(self, value: float) -> float:
        margin = _NEAREST_END * (self.high - self.low)
        return float(np.clip(value, self.low + margin, self.high - margin))

    def part(self, low: float, high: float) -> "Span":
        return Span(self.index, max(low, self.low), min(high, self.high), self)


class Node(NamedTuple):
    z: np.ndarray
    weights: np.ndarray
    tangent: np.ndarray
    """A unit vector, in units of `weights`."""
    orientation: float = 0.0
    """A determinant's sign, which changes at a branch point. Zero if unknown."""

    def reach(self, z: np.ndarray) -> float:
        """How far along the tangent `z` lies."""
        return float(self.tangent @ ((z - self.z) / self.weights))

    def reversed(self) -> "Node":
        return self._replace(tangent=-self.tangent, orientation=-self.orientation)


class Lost(ArithmeticError):
    """No solution was found where one was expected."""


class Problem:
    """Equations with one unknown too many, whose solutions therefore form curves."""

    spans: Sequence[Span]
    tolerance, negligible = 1e-9, 1e-11
    """Newton's method stops after a step as short as the first, or before one like the second."""
    least_cosine, easy_cosine = 0.97, 0.995
    """Of the tangent's turn in one step: for the step to stand, and for the next to be longer."""

    def weights(self, z: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def linear(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual and its Jacobian. A large problem overrides `newton` instead."""
        raise NotImplementedError

    def newton(
        self, z: np.ndarray, weights: np.ndarray, border: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Newton's step at right angles to `border`, the tangent, and the orientation."""
        residual, jacobian = self.linear(z)
        matrix, sides = np.empty((len(z), len(z))), np.zeros((len(z), 2))
        matrix[:-1], matrix[-1], sides[:-1, 0], sides[-1, 1] = (
            jacobian * weights,
            border,
            -residual,
            1,
        )
        unit = np.abs(matrix).max(axis=1, keepdims=True)
        # One factorisation gives the solutions and the determinant's sign.
        factors, pivots, solved, singular = lapack.dgesv(matrix / unit, sides / unit)
        if singular:
            raise np.linalg.LinAlgError
        flips = np.count_nonzero((pivots != np.arange(len(z))) != (factors.diagonal() < 0))
        return solved[:, 0], solved[:, 1], (-1.0) ** flips

    def adapted(self, node: Node) -> tuple[Self, Node]:
        """The problem and the node from which to take the next step."""
        return self, node

    def longest(self, node: Node, before: Node | None) -> float:
        """The longest step that is safe from `node`, which was reached from `before`."""
        return np.inf


P = TypeVar("P", bound=Problem)


class Step(NamedTuple, Generic[P]):
    problem: P
    before: Node
    node: Node
    at_edge: bool = False
    """Whether it ends at the end of a range."""


def _length(vector: np.ndarray) -> float:
    return math.sqrt(vector @ vector)


def node_along(problem: Problem, z: np.ndarray, direction: np.ndarray, sign: float = 0.0) -> Node:
    weights = problem.weights(z)
    tangent = direction / weights
    return Node(z, weights, tangent / _length(tangent), sign)


def first_node(problem: Problem, z: np.ndarray) -> Node:
    weights = problem.weights(z)
    matrix = problem.linear(z)[1] * weights
    matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    if not np.isfinite(matrix).all():
        raise Lost
    tangent = np.linalg.svd(matrix)[2][-1] if len(matrix) else np.ones(1)
    node = advance(problem, Node(z, weights, np.copysign(1, tangent[-1]) * tangent), 0.0)
    if np.abs((node.z - z) / weights).max() > FIRST_STEP:
        raise Lost
    return node


def advance(
    problem: Problem, node: Node, length: float, held: int | None = None, rough: bool = False
) -> Node:
    """The solution `length` along the tangent. The unknown `held` keeps its predicted value."""
    wanted = _ROUGH if rough else problem.negligible
    z = node.z + length * node.tangent * node.weights
    border = node.tangent
    if held is not None:
        border = np.where(np.arange(len(z)) == held, np.sign(border), 0.0)
    before = np.inf
    for _ in range(_ITERATIONS):
        try:
            correction, tangent, sign = problem.newton(z, node.weights, border)
        except np.linalg.LinAlgError:
            break
        z, size = z + correction * node.weights, _length(correction)
        if size < problem.tolerance or (
            _foreseen(size, before) < wanted and _has_a_heading(problem, tangent, size)
        ):
            return node_along(problem, z, tangent * node.weights, sign)
        if not size < before:
            break
        before = size
    raise Lost


def _foreseen(size: float, before: float) -> float:
    """The correction that would follow these two, as Newton's method converges quadratically."""
    return size * ((size / before) ** 2 if before < np.inf else _CURVATURE * size)


def _has_a_heading(problem: Problem, tangent: np.ndarray, size: float) -> bool:
    """The tangent errs by about the last correction, which must not decide the parameters' way."""
    return bool(_HEADING * size < np.abs(tangent[-len(problem.spans) :]).max())


def _step(problem: Problem, node: Node, length: float) -> tuple[Node, float, bool]:
    """The next node, the length to try after it, and whether it is at the end of a range."""
    room, edge, stride = np.inf, None, problem.spans[0].stride
    for k, span in enumerate(problem.spans, len(node.z) - len(problem.spans)):
        speed = node.tangent[k] * node.weights[k]
        if speed and (left := ((span.high if speed > 0 else span.low) - node.z[k]) / speed) < room:
            room, edge = max(left, 0.0), k
    while length >= SHORTEST_STEP:
        lands, length = room <= length, min(length, room)
        try:
            new = advance(problem, node, length, edge if lands else None, rough=stride > 1)
        except Lost:
            length /= 2
            continue
        direction = new.tangent * new.weights / node.weights
        cosine = node.tangent @ direction / _length(direction)
        correction = _length((new.z - node.z) / node.weights - length * node.tangent)
        values = zip(problem.spans, new.z[-len(problem.spans) :], strict=True)
        if (
            cosine > problem.least_cosine
            and correction <= _LARGEST_CORRECTION * length + _SAME
            and (lands or all(span.low <= value <= span.high for span, value in values))
            and (new.orientation * node.orientation >= 0 or length < _CROSSING_STEP)
        ):
            growth = _GROWTH if cosine > problem.easy_cosine else 1
            return new, min(LONGEST_STEP * stride, growth * length), lands
        length /= 2
    raise Lost


def walk(problem: P, node: Node, length: float = FIRST_STEP) -> Iterator[Step[P]]:
    """Steps along the curve to the end of a range. Raises `Lost` where it cannot go on."""
    before = None
    for _ in range(_MOST_STEPS):
        length = min(length, problem.longest(node, before))
        problem, before = problem.adapted(node)
        node, length, at_edge = _step(problem, before, length)
        yield Step(problem, before, node, at_edge)
        if at_edge:
            return
    raise Lost


class Trace(NamedTuple):
    nodes: list[Node]
    loose_ends: list[Node]
    """Where the curve was lost."""


def trace(problem: Problem, z: np.ndarray, allowed: Callable[[np.ndarray], bool]) -> Trace:
    """The whole curve through `z`, as far as the first node each way that is not `allowed`."""
    start, loose_ends = first_node(problem, z), []

    def one_way(first: Node) -> list[Node]:
        nodes = [first]
        try:
            for node in _until_it_ends(problem, first, allowed):
                nodes.append(node)
        except Lost:
            loose_ends.append(nodes[-1])
        return nodes

    nodes = one_way(start)
    if len(nodes) == 1 or nodes[-1] is not start:
        nodes = [node.reversed() for node in one_way(start.reversed())[:0:-1]] + nodes
    return Trace(nodes, loose_ends)


def _until_it_ends(
    problem: Problem, start: Node, allowed: Callable[[np.ndarray], bool]
) -> Iterator[Node]:
    stalled = 0.0
    for count, (_, before, node, _) in enumerate(walk(problem, start)):
        length = before.reach(node.z)
        is_near = count > 1 and _length((start.z - before.z) / before.weights) < 2 * length + _SAME
        if is_near and passes_through(problem, [before, node], start.z):
            yield start
            return
        yield node
        stalled = 0.0 if pace(problem, node) > _STALLED else stalled + length
        if stalled > _STALLED_LENGTH or not allowed(node.z):
            return


def pace(problem: Problem, node: Node) -> float:
    """The share of the motion along the curve that is in the parameters."""
    return float(np.abs(node.tangent[-len(problem.spans) :]).max())


def _hermite(a: Node, b: Node, shares: np.ndarray, chosen: slice | list[int]) -> np.ndarray:
    chord = b.z - a.z
    first, last = (
        (node.tangent * node.weights * _length(chord / node.weights) - chord)[chosen]
        for node in (a, b)
    )
    bend = (1 - shares) * ((1 - shares) * first - shares * last)
    return a.z[chosen] + shares * (chord[chosen] + bend)


def between(a: Node, b: Node, share: float) -> np.ndarray:
    """On Hermite's cubic through neighbouring nodes."""
    return _hermite(a, b, np.array(share), slice(None))


def where_it_has(a: Node, b: Node, k: int, value: float) -> np.ndarray:
    """The point of that cubic at which the unknown `k` has this value."""
    sign, passed = np.sign(b.z[k] - a.z[k]), _hermite(a, b, _SHARES, [k])
    z = between(a, b, float(np.interp(value * sign, passed * sign, _SHARES)))
    z[k] = value
    return z


def at_round_values(problem: Problem, a: Node, b: Node, most: float = np.inf) -> list[Node]:
    """The nodes between neighbours at which a parameter is round, for reading off and drawing.

    If a range has more than `most` such values, every fifth is taken.
    """
    found = []
    for k, span in enumerate(problem.spans, len(a.z) - len(problem.spans)):
        per_unit = 10 ** -np.floor(np.log10((span.high - span.low) / _FEWEST_ROUND_VALUES))
        per_unit /= 5 if (span.high - span.low) * per_unit > most else 1
        low, high = sorted([a.z[k] * per_unit, b.z[k] * per_unit])
        if high - low < _STANDING:
            continue
        for value in np.arange(np.floor(low) + 1, high) / per_unit:
            z = where_it_has(a, b, k, value)
            with suppress(Lost):
                found.append(advance(problem, node_along(problem, z, b.z - a.z), 0.0, k))
                found[-1].z[k] = value
    found = [node for node in found if 0 < a.reach(node.z) < a.reach(b.z)]
    return sorted(found, key=lambda node: a.reach(node.z))


def passes_through(problem: Problem, nodes: Sequence[Node], z: np.ndarray) -> bool:
    """Whether the solution `z` is on the curve through `nodes`."""
    where, weights, tangents = (np.array([node[k] for node in nodes]) for k in range(3))
    offsets = (z - where) / weights
    distance, along = np.linalg.norm(offsets, axis=1), (offsets * tangents).sum(axis=1)
    if distance.min() < _SAME:
        return True
    lengths = np.linalg.norm(np.diff(where, axis=0) / weights[:-1], axis=1)
    for k in np.flatnonzero((along[:-1] > 0) & (distance[:-1] <= lengths + _SAME)).tolist():
        with suppress(Lost):
            if np.abs((advance(problem, nodes[k], along[k]).z - z) / weights[k]).max() < _SAME:
                return True
    return False


def locate(problem: Problem, a: Node, b: Node, test: Callable[[Node], float]) -> Node:
    """Where `test` is zero, between neighbouring nodes at which its signs differ."""
    tried = {0.0: a, a.reach(b.z): b}

    def value(length: float) -> float:
        if length not in tried:
            try:
                tried[length] = advance(problem, a, length)
            except Lost:
                if a.reach(b.z) > _CROSSING_STEP:
                    raise
                # A branch point is singular, but lies in so short a step that the cubic is exact.
                z = between(a, b, length / a.reach(b.z))
                tried[length] = node_along(problem, z, b.z - a.z)
        return test(tried[length])

    # At a branch point the last trials are singular. The best so far can then be polished.
    with suppress(Lost, ValueError):
        brentq(value, 0.0, a.reach(b.z), xtol=1e-4 * problem.tolerance, disp=False)
    return min(tried.values(), key=lambda node: np.nan_to_num(abs(test(node)), nan=np.inf))
