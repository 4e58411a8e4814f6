"""Where curves of cycles start from curves of equilibria, and where they end on them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from sweep._analysis.bifurcations import Line, Point
from sweep._analysis.continuation import Span, Step
from sweep._analysis.faces import Face
from sweep._analysis.periodic.collocation import Orbits
from sweep._analysis.periodic.curves import Connections, CriticalCycles

_BESIDE, _REACH, _JOINS = 0.15, 1.0, 0.07
"""In the parameters' weights: from a special point to where cycles are sought, how far they are
then followed, and the gap that is left where a curve of cycles ends."""
_ARRIVED = 1e-3
_BORN_AT = {
    "generalised_hopf": ("cycle_fold", 1),
    "bogdanov_takens": ("homoclinic", 1),
    "zero_hopf": ("torus", 1),
    "hopf_hopf": ("torus", 2),
}
"""The kind and the number of the curves of cycles that can start at a special point."""


def _born_at(point: Point) -> tuple[str, int]:
    return _BORN_AT[point.special] if point.invader is None else ("cycle_branch", 1)


class Curve(NamedTuple):
    kind: str
    points: list[Point]


class Junctions:
    """`curves` is the list of those found so far, which goes on growing."""

    def __init__(self, curves: list[Curve], spans: list[Span]) -> None:
        self._curves, self._spans = curves, spans

    def _shifts(self, a: Point, b: Point) -> list[float]:
        return [abs(a.p - b.p)[span.index] / span.weight(a.p[span.index]) for span in self._spans]

    def _distance(self, a: Point, b: Point) -> float:
        return float(np.linalg.norm(self._shifts(a, b)))

    def _meet(self, a: Point, b: Point) -> bool:
        scale = np.abs(a.state) + a.face.subject.size
        return self._distance(a, b) < _JOINS and bool(
            np.all(np.abs(a.state - b.state) < _JOINS * scale)
        )

    def _points(self, *kinds: str) -> Iterator[Point]:
        return (point for kind, points in self._curves if kind in kinds for point in points)

    def has_arrived(self, last: Step[Orbits]) -> bool:
        """Whether a curve was lost only because its cycle or its saddle is about to vanish."""
        problem = last.problem
        assert isinstance(problem, CriticalCycles)
        if not isinstance(problem, Connections):
            return len(self.joined([problem.point(last.node.z)])) > 1
        p = problem.params(last.node.z)
        ends = [Point(problem.kind, problem.face, saddle, p) for saddle in problem.saddles]
        folds = self._points("fold", "transcritical", "pitchfork")
        return any(self._meet(*pair) for pair in product(folds, ends))

    def joined(self, points: list[Point]) -> list[Point]:
        """With the special point at which either end arrives, where its cycle has no size."""
        births = [
            point
            for point in self._points("hopf")
            if point.special and _born_at(point)[0] == points[0].kind
        ]
        first, last = (
            [
                end._replace(x=point.x, p=point.p, special=point.special)
                for point in births
                if point.face.is_like(end.face) and self._meet(point, end)
            ][:1]
            for end in (points[0], points[-1])
        )
        return first + points + last

    def join_hopf_curves(self) -> None:
        """One that ends as a population vanishes only nears its zero-Hopf point. Add that."""
        meetings = [point for point in self._points("hopf") if point.invader is not None]
        for points in (curve.points for curve in self._curves if curve.kind == "hopf"):
            for place, end in ((len(points), points[-1]), (0, points[0])):
                for point in meetings:
                    if (
                        point.invaded().is_like(end.face)
                        and self._distance(point, end) < _ARRIVED
                        and self._meet(point, end)
                    ):
                        x = point.state[end.face.free]
                        points.insert(place, end._replace(x=x, p=point.p, special=point.special))

    def lines(self) -> Iterator[Line]:
        """Short ones through Hopf points, whose cycles may lead to a curve that is missing."""
        for _, points in [curve for curve in self._curves if curve.kind == "hopf"]:
            if points[0].face.slide:
                continue
            for k, point in enumerate(points):
                if point.special:
                    yield from self._beside(point, [points[k + 1 :], points[:k][::-1]])
            # Unstable cycles often fold, and a short stretch of them is crossed by no other line.
            for criticality, run in groupby(points, lambda p: p.hopf and p.hopf.criticality):
                if criticality == "subcritical" and len(stretch := list(run)) > 2:
                    middle = stretch[len(stretch) // 2]
                    shifts = self._shifts(middle, stretch[len(stretch) // 2 - 1])
                    yield self._through(middle, self._spans[int(np.argmin(shifts))])

    def _beside(self, point: Point, sides: list[list[Point]]) -> Iterator[Line]:
        kind, wanted = _born_at(point)
        for rank, side in product((0, 1), filter(None, sides)):
            born = [points for name, points in self._curves if name == kind]
            ends = [points[k] for points in born for k in (0, -1)]
            if sum(self._meet(point, end) for end in ends) >= wanted:
                return
            far = (each for each in side if self._distance(point, each) > _BESIDE)
            hopf = next(far, side[len(side) // 2])
            # The parameter that changes less along the curve is the one that crosses it best.
            yield self._through(hopf, self._spans[np.argsort(self._shifts(point, hopf))[rank]])

    @staticmethod
    def _through(hopf: Point, span: Span) -> Line:
        value = hopf.p[span.index]
        reach = _REACH * span.weight(value)
        part = span.part(value - reach, value + reach)
        subject = replace(hopf.face.subject, params=hopf.p)
        return Line(
            subject, part, [hopf._replace(invader=None, face=Face(subject, hopf.face.absent))]
        )
