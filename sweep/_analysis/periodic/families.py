"""Follow one family of cycles, and say how it ends."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sweep._analysis.bifurcations import Point
from sweep._analysis.continuation import (
    Lost,
    Node,
    Step,
    advance,
    between,
    node_along,
    pace,
    walk,
    where_it_has,
)
from sweep._analysis.periodic import saddles
from sweep._analysis.periodic.collocation import Cycle, Orbits
from sweep._analysis.periodic.starts import FIRST_SWING

FLAT, GROWTH = 1e-6, 1.5
"""A period that grows so much while the parameter and the extent stand still has no bound."""
_BLUR_PER_ERROR = 4
"""The error differs from mesh to mesh, and the parameter stands still if it moves by no more."""
_MOST_STEPS, _LONGEST_PERIOD = 1500, 1000
_DEEPEST, _VANISHED, _SAME_EXTENT = -600.0, 1e-7, 1e-2
_SAME_CYCLE, _COMPARED_AT = 3e-4, (4, 8, 12)
"""A new family is compared with the known ones once it has left the point where they meet."""
_AT_FOLD, _ON_CYCLE, _SQUARE_ROOT_LAW = 1e-3, 2e-2, 0.25


class End(Enum):
    EDGE = auto()
    """Of a range, or of the face, as a population vanishes."""
    POINT = auto()
    HALVING = auto()
    CLOSED = auto()
    KNOWN = auto()
    """It is a family that was followed before."""
    ENDLESS = auto()
    """The period grows without bound."""
    FOLD = auto()
    """The same, because a fold of equilibria appears on the cycle."""
    LOST = auto()
    EXHAUSTED = auto()


class Path:
    """Steps along a family or a curve of cycles."""

    def __init__(self, first: Step[Orbits]) -> None:
        self.steps, self.end = [first], End.LOST
        self._signatures = [first.problem.signature(first.node.z)[0]]
        self._largest = np.zeros(2)
        self.blur = 0.0
        """How far the mesh's error may have moved the parameter, when that was last measured."""

    def add(self, step: Step[Orbits]) -> None:
        self._signatures.append(step.problem.signature(step.node.z)[0])
        self.steps.append(step)

    def holds(self, cycle: Step[Orbits], since: int = 0, within: float = _SAME_CYCLE) -> bool:
        """Whether that cycle lies on the steps after number `since`."""
        if not cycle.problem.face.is_like(self.steps[0].problem.face):
            return False
        wanted, unit = cycle.problem.signature(cycle.node.z)
        offsets = (np.array(self._signatures[since:]) - wanted) / unit
        chords = np.diff(offsets, axis=0)
        lengths = np.linalg.norm(chords, axis=1)
        shares = np.clip(-(offsets[:-1] * chords).sum(axis=1) / lengths**2, 0, 1)
        gaps = np.linalg.norm(offsets[:-1] + shares[:, None] * chords, axis=1)
        for k in sorted(np.flatnonzero(gaps < lengths / 4 + within), key=gaps.__getitem__)[:2]:
            (problem, a, b, _), share = self.steps[since + k + 1], shares[k]
            with suppress(Lost):
                for _ in range(3):
                    guess = node_along(problem, between(a, b, share), b.z - a.z)
                    miss = (problem.signature(advance(problem, guess, 0.0).z)[0] - wanted) / unit
                    if np.linalg.norm(miss) < within:
                        return True
                    share -= miss @ chords[k] / lengths[k] ** 2
        return False

    def cycles_at(self, value: float) -> Iterator[Cycle]:
        """Those at a value of the last parameter, roughly, since they are only interpolated."""
        for problem, a, b, _ in self.steps:
            if (a.z[-1] - value) * (b.z[-1] - value) < 0:
                yield problem.describe(where_it_has(a, b, -1, value), False)

    def natural_end(self, smallest: float) -> End | None:
        """The ways to end that families and curves have in common."""
        problem, _, node, at_edge = self.steps[-1]
        sizes, slopes = problem.swings(node)
        self._largest = np.maximum(self._largest, sizes)
        small = sizes < np.minimum(smallest, self._largest / 4) / np.where(slopes < 0, 1, 4)
        logs = problem.orbit(node.z)[:, problem.face.positive]
        sizes_of_logs = problem.face.size[problem.face.positive]
        vanished = np.any(logs.max(axis=0) < np.log(_VANISHED * sizes_of_logs))
        if at_edge or (vanished and pace(problem, node) < FLAT):
            return End.EDGE
        if small.any():
            return End.POINT if sizes[0] < 2 * smallest else End.HALVING
        if len(self.steps) > 4 and self.holds(self.steps[0], len(self.steps) - 2):
            return End.CLOSED
        if problem.face.subject.effort.exhausted:
            return End.EXHAUSTED
        first = self.steps[0]
        too_long = problem.period(node.z) > _LONGEST_PERIOD * first.problem.period(first.node.z)
        if too_long or np.any(logs < _DEEPEST) or len(self.steps) > _MOST_STEPS:
            return End.LOST
        return None


class _Standstill(NamedTuple):
    """The last cycle at which the parameter or the extent still moved."""

    value: float
    period: float
    extent: np.ndarray


def follow(first: Step[Orbits], known: Sequence[Path], folds: Iterable[Point]) -> Path:
    path, moved = Path(first), _Standstill(np.inf, np.inf, np.zeros(first.problem.face.n))
    measured_at = first.problem.period(first.node.z)
    smallest = 2 * FIRST_SWING * first.problem.spans[0].stride
    with suppress(Lost):
        for step in walk(first.problem, first.node, smallest):
            path.add(step)
            problem, node = step.problem, step.node
            problem.face.subject.effort.announce(f"cycles of period {problem.period(node.z):.3g}")
            extent = saddles.extent(problem.sample(node.z))
            now = _Standstill(node.z[-1], problem.period(node.z), extent)
            if now.period > GROWTH * measured_at:
                with suppress(Lost):
                    error = abs(refined(problem, node)[1].z[-1] - now.value)
                    path.blur = max(path.blur / 2, _BLUR_PER_ERROR * error)
                measured_at = now.period
            shifted = abs(now.value - moved.value) > max(FLAT * node.weights[-1], path.blur)
            if shifted or not np.allclose(now.extent, moved.extent, _SAME_EXTENT, 0):
                moved = now
            if len(path.steps) in _COMPARED_AT and any(other.holds(step) for other in known):
                end: End | None = End.KNOWN
            elif fold_on(step, folds):
                end = End.FOLD
            else:
                end = (
                    End.ENDLESS
                    if now.period > GROWTH * moved.period
                    else path.natural_end(smallest)
                )
            if end:
                path.end = end
                break
    return path


def refined(problem: Orbits, node: Node) -> tuple[Orbits, Node]:
    """The cycle of the same period, on a mesh twice as fine."""
    finer, guess = problem.finer(node)
    return finer, advance(finer, guess, 0.0, held=finer.size)


def fold_on(step: Step[Orbits], folds: Iterable[Point]) -> Point | None:
    """The fold that is about to stop the cycle, whose period goes as 1/sqrt(distance to it)."""
    problem, node = step.problem, step.node
    (span,), (by_period, by_value) = problem.spans, (node.tangent * node.weights)[-2:]
    for fold in folds:
        gap = fold.p[span.index] - node.z[-1]
        if (
            by_period > 0
            and abs(gap) < _AT_FOLD * span.weight(node.z[-1])
            and abs(by_value / by_period / (2 * gap) - 1) < _SQUARE_ROOT_LAW
            and not fold.state[problem.face.absent].any()
            and saddles.distance(problem, node.z, fold.state[problem.face.free]).min() < _ON_CYCLE
        ):
            return fold
    return None
