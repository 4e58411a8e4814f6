"""Pseudo-arclength continuation, which follows a curve of solutions round its folds.

The unknowns `z` end with the parameters that vary. Lengths are measured in each unknown's own
weight, so that a step is a relative change whatever the units.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.02, 0.15, 1e-7
_ITERATIONS, _CONVERGED = 8, 1e-9
_LEAST_COSINE, _EASY_COSINE, _LARGEST_CORRECTION = 0.97, 0.995, 0.25
_CROSSING_STEP = 1e-3
"""The longest step over a branch point. A longer one may have jumped to another branch."""
_STALLED, _STALLED_LENGTH = 1e-6, 1.0
"""A branch whose parameters move so little for so long is running off to zero or infinity."""
_MOST_STEPS, _SAME = 5000, 1e-6
_INSET, _RANGE_SHARE, _NEAR_ZERO, _ROUND_ZERO = 1e-9, 0.15, 0.005, 0.03


@dataclass(frozen=True)
class Span:
    """The range of a parameter."""

    index: int
    low: float
    high: float

    @classmethod
    def inside(cls, index: int, low: float, high: float) -> "Span":
        """Just short of the ends, where a model is often singular, as when a rate is zero."""
        low_gap, high_gap = (_INSET * min(high - low, abs(end) or np.inf) for end in (low, high))
        return cls(index, low + low_gap, high - high_gap)

    def weight(self, value: float) -> float:
        """Smaller near zero, since a wide range often has its detail there."""
        width = self.high - self.low
        floor = (_ROUND_ZERO if self.low < 0 < self.high else _NEAR_ZERO) * width
        if self.low > 2 * _INSET * width:
            floor = min(floor, self.low)
        return min(_RANGE_SHARE * width, abs(value) + floor)

    def spread(self, count: int) -> np.ndarray:
        """Values across the range, at odd fractions that miss a model's special values."""
        even = (np.arange(count) + 1 / np.e) / count
        ends = np.geomspace(np.pi * 1e-4, even[0], count // 4, endpoint=False)
        return self.low + (self.high - self.low) * np.r_[even, ends, 1 - ends[::2]]


class Problem(Protocol):
    @property
    def spans(self) -> Sequence[Span]: ...

    def linear(self, z: np.ndarray) -> tuple[np.ndarray, Any]:
        """The residual, which is one shorter than `z`, and its dense or sparse Jacobian."""

    def weights(self, z: np.ndarray) -> np.ndarray: ...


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


def node_along(problem: Problem, z: np.ndarray, direction: np.ndarray, sign: float = 0.0) -> Node:
    weights = problem.weights(z)
    tangent = direction / weights
    return Node(z, weights, tangent / np.linalg.norm(tangent), sign)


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


def advance(problem: Problem, node: Node, length: float, held: int | None = None) -> Node:
    """The solution `length` along the tangent. The unknown `held` keeps its predicted value."""
    z = node.z + length * node.tangent * node.weights
    border = node.tangent
    if held is not None:
        border = np.where(np.arange(len(z)) == held, np.sign(border), 0.0)
    sides, before = np.zeros((len(z), 2)), np.inf
    sides[-1, 1] = 1.0
    for _ in range(_ITERATIONS):
        residual, jacobian = problem.linear(z)
        sides[:-1, 0] = -residual
        solution, sign = _solve(jacobian, node.weights, border, sides)
        z, size = z + solution[:, 0] * node.weights, np.linalg.norm(solution[:, 0])
        if size < _CONVERGED:
            return node_along(problem, z, solution[:, 1] * node.weights, sign)
        if not size < before:
            break
        before = float(size)
    raise Lost


def _solve(
    jacobian: Any, weights: np.ndarray, border: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, float]:
    try:
        if sparse.issparse(jacobian):
            if not np.isfinite(jacobian.data).all():
                raise Lost
            # A small border is pivoted on last, which keeps it from filling the factors.
            small = np.r_[np.ones(len(border) - 1), _CONVERGED][:, None]
            rows = [jacobian.multiply(weights), sparse.coo_array(_CONVERGED * border[None])]
            return splu(sparse.vstack(rows, "csc"), "NATURAL").solve(sides * small), 0.0
        matrix = np.vstack([jacobian * weights, border])
        unit = np.abs(matrix).max(axis=1, keepdims=True)
        matrix /= unit
        return np.linalg.solve(matrix, sides / unit), float(np.linalg.slogdet(matrix)[0])
    except (np.linalg.LinAlgError, RuntimeError):
        raise Lost from None


def step(problem: Problem, node: Node, length: float) -> tuple[Node, float, bool]:
    """The next node, the length to try after it, and whether it is at the end of a range."""
    room, edge = np.inf, None
    for k, span in enumerate(problem.spans, len(node.z) - len(problem.spans)):
        speed = node.tangent[k] * node.weights[k]
        if speed and (left := ((span.high if speed > 0 else span.low) - node.z[k]) / speed) < room:
            room, edge = max(left, 0.0), k
    while length >= SHORTEST_STEP:
        lands, length = room <= length, min(length, room)
        try:
            new = advance(problem, node, length, edge if lands else None)
        except Lost:
            length /= 2
            continue
        direction = new.tangent * new.weights / node.weights
        cosine = node.tangent @ direction / np.linalg.norm(direction)
        correction = np.linalg.norm((new.z - node.z) / node.weights - length * node.tangent)
        values = zip(problem.spans, new.z[-len(problem.spans) :], strict=True)
        if (
            cosine > _LEAST_COSINE
            and correction <= _LARGEST_CORRECTION * length + _SAME
            and (lands or all(span.low <= value <= span.high for span, value in values))
            and (new.orientation * node.orientation >= 0 or length < _CROSSING_STEP)
        ):
            return new, min(LONGEST_STEP, length * (1.6 if cosine > _EASY_COSINE else 1)), lands
        length /= 2
    raise Lost


def trace(problem: Problem, z: np.ndarray, allowed: Callable[[np.ndarray], bool]) -> list[Node]:
    """The whole curve through `z`, as far as the first node each way that is not `allowed`."""
    start = first_node(problem, z)
    forward = [start, *_walk(problem, start, allowed)]
    if len(forward) > 1 and forward[-1] is start:
        return forward
    backward = [node.reversed() for node in _walk(problem, start.reversed(), allowed)]
    return backward[::-1] + forward


def _walk(problem: Problem, start: Node, allowed: Callable[[np.ndarray], bool]) -> Iterator[Node]:
    node, length, stalled = start, FIRST_STEP, 0.0
    for count in range(_MOST_STEPS):
        try:
            new, length, ended = step(problem, node, length)
        except Lost:
            return
        if count > 1 and passes_through(problem, [node, new], start.z):
            yield start
            return
        yield new
        moving = np.abs(new.tangent[-len(problem.spans) :]).max() > _STALLED
        node, stalled = new, 0.0 if moving else stalled + node.reach(new.z)
        if ended or stalled > _STALLED_LENGTH or not allowed(new.z):
            return


def passes_through(problem: Problem, nodes: Sequence[Node], z: np.ndarray) -> bool:
    """Whether the solution `z` is on the curve through `nodes`."""
    where, weights, tangents = (np.array([node[k] for node in nodes]) for k in range(3))
    offsets = (z - where) / weights
    distance, along = np.linalg.norm(offsets, axis=1), (offsets * tangents).sum(axis=1)
    if distance.min() < _SAME:
        return True
    lengths = np.linalg.norm(np.diff(where, axis=0) / weights[:-1], axis=1)
    for k in np.flatnonzero((along[:-1] > 0) & (distance[:-1] <= lengths + _SAME)).tolist():
        try:
            if np.abs((advance(problem, nodes[k], along[k]).z - z) / weights[k]).max() < _SAME:
                return True
        except Lost:
            continue
    return False


def locate(problem: Problem, a: Node, b: Node, test: Callable[[Node], float]) -> Node:
    """Where `test` is zero, between neighbouring nodes at which its signs differ."""
    tried = {0.0: a, a.reach(b.z): b}

    def value(length: float) -> float:
        if length not in tried:
            tried[length] = advance(problem, a, length)
        return test(tried[length])

    # At a branch point the last trials are singular. The best so far can then be polished.
    try:
        brentq(value, 0.0, a.reach(b.z), xtol=1e-13, disp=False)
    except (Lost, ValueError):
        return min(tried.values(), key=lambda node: np.nan_to_num(abs(test(node)), nan=np.inf))
    return min(tried.values(), key=lambda node: abs(test(node)))
