"""Curves of the bifurcations of cycles across a plane of two parameters.

The cycles form a surface over the plane, and a test function is zero along a curve on it. Only
the test's two slopes within that surface are needed, so they are taken by differences, and any
test will do: that of a fold, a doubling, a torus or an invasion, or the depth of a passage by a
saddle.
"""

from contextlib import suppress
from typing import Self

import numpy as np

from sweep._analysis.bifurcations import Point
from sweep._analysis.continuation import (
    Lost,
    Node,
    Span,
    Step,
    advance,
    at_round_values,
    node_along,
    walk,
)
from sweep._analysis.periodic import crossings, saddles
from sweep._analysis.periodic.collocation import Orbits
from sweep._analysis.periodic.crossings import Crossing
from sweep._analysis.periodic.families import End, Path
from sweep._analysis.periodic.mesh import FEWEST_PIECES, Mesh

_DIFFERENCE, _SAME_CURVE = 1e-6, 1e-3
_MOST_ROUND_VALUES, _BISECTIONS = 101, 8
_STALLED, _STALLED_LENGTH = 1e-3, 0.5
"""A curve whose parameters move so little for so long has arrived, with an endless period."""


class CriticalCycles(Orbits):
    """The cycles that are at one kind of bifurcation."""

    tolerance = 1e-4
    smallest = 5e-3
    """Where the cycle shrinks to a point, it is left at this size."""

    def __init__(self, seed: Crossing, spans: list[Span]) -> None:
        super().__init__(seed.point.face, spans, seed.problem.mesh, seed.problem.orbit(seed.node.z))
        self.kind, self.invader = seed.point.kind, seed.point.invader

    def test(self, z: np.ndarray) -> float:
        return crossings.test_of(self.kind, self.invader, self, z)

    def point(self, z: np.ndarray) -> Point:
        return crossings.point_at(self.kind, self.invader, self, z)

    def is_over(self, z: np.ndarray) -> bool:
        """Past a resonance, the pair of a torus is real and changes nothing."""
        return self.kind == "torus" and not len(crossings.critical("torus", self.multipliers(z)))

    def newton(
        self, z: np.ndarray, weights: np.ndarray, border: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        step, basis = self.solutions(z, weights)
        z = z + step * weights
        test = self.test(z)
        slopes = [(self.test(z + _DIFFERENCE * weights * each) - test) for each in basis.T]
        matrix = np.array([np.array(slopes) / _DIFFERENCE, border @ basis])
        correction, tangent = (basis @ np.linalg.solve(matrix, [[-test, 0], [-border @ step, 1]])).T
        return step + correction, tangent, 0.0


class Connections(CriticalCycles):
    """The cycles that pass their saddles as closely as the seed does."""

    smallest = 5e-4

    def __init__(self, seed: Crossing, spans: list[Span]) -> None:
        super().__init__(seed, spans)
        self.saddles = seed.saddles
        self._depth = self._shallowest(np.r_[seed.node.z[:-1], seed.point.p[self.varied]])

    def passages(self, z: np.ndarray) -> list[saddles.Passage]:
        return [saddles.passage(self, z, near) for near in self.saddles]

    def _shallowest(self, z: np.ndarray) -> float:
        return -float(np.logaddexp.reduce([-each.depth for each in self.passages(z)]))

    def test(self, z: np.ndarray) -> float:
        return float(np.log(self._shallowest(z) / self._depth))

    def point(self, z: np.ndarray) -> Point:
        return crossings.connection_at(self, z, tuple(each.saddle for each in self.passages(z)))

    def signature(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The period and the means differ from seed to seed, so the saddle stands for them."""
        saddle, unit = self.passages(z)[0].saddle, self._shared_weights(z)[1:]
        return np.r_[saddle, z[-2:]], np.r_[10 * (np.abs(saddle) + self.face.size), unit]

    def adapted(self, node: Node) -> tuple[Self, Node]:
        problem, node = super().adapted(node)
        problem.saddles = tuple(each.saddle for each in problem.passages(node.z))
        return problem, node


def has_a_curve(point: Point) -> bool:
    """Where a symmetry breaks, the cycles form no single surface to follow a curve on."""
    return point.kind != "cycle_branch" or point.invader is not None


def first_on_curve(seed: Crossing, spans: list[Span]) -> Step[Orbits]:
    """The seed as a point of its curve, heading along the parameter that was held."""
    problem = (Connections if seed.saddles else CriticalCycles)(seed, spans)
    z, (along,) = np.r_[seed.node.z[:-1], seed.point.p[problem.varied]], seed.problem.varied
    held = np.zeros(len(z))
    held[-1 if problem.varied[0] == along else -2] = 1.0
    coarser = Mesh.like(problem.mesh.edges, max(problem.mesh.pieces // 2, FEWEST_PIECES))
    problem, guess = problem.moved(node_along(problem, z, held), coarser)
    node = advance(problem, guess, 0.0)
    return Step(problem, node, node)


def is_on(paths: list[Path], first: Step[Orbits]) -> bool:
    return any(path.holds(first, within=_SAME_CURVE) for path in paths)


def both_ways(first: Step[Orbits]) -> list[Path]:
    forward, back = _one_way(first), first.node.reversed()
    if forward.end is End.CLOSED:
        return [forward]
    return [_one_way(Step(first.problem, back, back)), forward]


def _one_way(first: Step[Orbits]) -> Path:
    path, stalled = Path(first), 0.0
    with suppress(Lost):
        for step in walk(first.problem, first.node):
            problem, before, node, _ = step
            assert isinstance(problem, CriticalCycles)
            problem.face.subject.effort.announce(f"a {problem.kind} curve")
            if problem.is_over(node.z):
                _approach_the_end(path, problem, before, before.reach(node.z))
                break
            path.add(step)
            length, moved = before.reach(node.z), np.abs(node.z - before.z) / before.weights
            stalled = 0.0 if moved[-2:].max() > _STALLED * length else stalled + length
            if (
                end := End.ENDLESS
                if stalled > _STALLED_LENGTH
                else path.natural_end(problem.smallest)
            ):
                path.end = end
                break
    return path


def _approach_the_end(path: Path, problem: CriticalCycles, node: Node, length: float) -> None:
    """By bisection."""
    path.end = End.EDGE
    for _ in range(_BISECTIONS):
        length /= 2
        if not problem.is_over((new := advance(problem, node, length)).z):
            path.add(Step(problem, node, new))
            node = new


def points_on(paths: list[Path]) -> list[Point]:
    """In order along the curve."""
    sides = []
    for path in paths:
        points = []
        for problem, before, node, _ in path.steps:
            assert isinstance(problem, CriticalCycles)
            for each in [*at_round_values(problem, before, node, _MOST_ROUND_VALUES), node]:
                with suppress(Lost):
                    points.append(problem.point(each.z))
        sides.append(points)
    if len(sides) == 1:
        return [*sides[0][:-1], sides[0][0]]
    return sides[0][:0:-1] + sides[1]
