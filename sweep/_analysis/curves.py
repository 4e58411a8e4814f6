"""Curves of bifurcations across a plane of two parameters.

A curve is followed from any one point of it. Such seeds come from lines across the plane, from
the special points at which curves meet, and from short lines across each boundary of a map that
no curve explains yet.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sweep._analysis import special
from sweep._analysis.bifurcations import Point, scan
from sweep._analysis.boundaries import Boundaries
from sweep._analysis.continuation import Lost, Node, Span, Step, pace, passes_through, trace
from sweep._analysis.critical import Critical, critical_like
from sweep._analysis.faces import Face, Subject
from sweep._analysis.periodic import curves as of_cycles
from sweep._analysis.periodic.collocation import Orbits
from sweep._analysis.periodic.crossings import Crossing
from sweep._analysis.periodic.cycles import Cycles, Scope
from sweep._analysis.periodic.families import End, Path

_LINES = (0.51, 0.26, 0.76, 0.013, 0.987)
"""Where the plane is crossed, in each direction."""
_VALUES_ON_A_LINE, _VALUES_ON_A_PROBE, _MOST_PROBES = 8, 3, 12
_WORK, _WORK_ON_PROBES, _WORK_ON_A_CURVE = 4.5e6, 1.5e6, 8e5
_SCOPE = Scope(values=6, doublings=2, work=2e5, unstable=False)
_BESIDE_SPECIAL, _JOINS = 0.3, 0.05
"""Distances in the parameters' weights: to where cycles are sought, and that a curve may lack."""
_UNFINISHED = 0.05
"""The pace of the parameters above which a curve of equilibria that is lost had not arrived."""


class Curve(NamedTuple):
    kind: str
    points: list[Point]


class _Line(NamedTuple):
    subject: Subject
    span: Span
    points: list[Point]


class Plane:
    def __init__(self, subject: Subject, spans: list[Span], names: list[str]) -> None:
        self.curves: list[Curve] = []
        self._subject, self._spans, self._names, self._effort = (
            subject,
            spans,
            names,
            subject.effort,
        )
        self._varied = [span.index for span in spans]
        self._traced: list[tuple[Critical, list[Node]]] = []
        self._paths: dict[tuple[str, int | None], list[Path]] = {}

    @np.errstate(all="ignore")
    def search(self, logarithmic: list[bool], boundaries: Boundaries | None) -> list[Curve]:
        lines = [
            self._cross(axis, self._spans[axis], value, _VALUES_ON_A_LINE)
            for axis, value in self._lines(logarithmic)
        ]
        with self._effort.at_most(_WORK):
            seeds = []
            for count, line in enumerate(lines):
                self._effort.announce("cycles", 0.2 + 0.3 * count / len(lines))
                seeds += self._cycles_on(line, _SCOPE)
            self._follow_cycles(seeds, 0.8)
            for line in self._beside_special_points():
                self._follow_cycles(self._cycles_on(line, _SCOPE._replace(values=0)), 0.8)
            for line in self._across_subcritical_stretches():
                self._follow_cycles(self._cycles_on(line, _SCOPE._replace(values=0)), 0.8)
        if boundaries:
            with self._effort.at_most(_WORK_ON_PROBES):
                self._probe(boundaries)
        return self.curves

    def _lines(self, logarithmic: list[bool]) -> Iterator[tuple[int, float]]:
        for count, share in enumerate(_LINES):
            self._effort.announce("equilibria", 0.2 * count / len(_LINES))
            for axis in (0, 1):
                low, high = self._spans[1 - axis].low, self._spans[1 - axis].high
                geometric = logarithmic[1 - axis]
                yield axis, low * (high / low) ** share if geometric else low + (high - low) * share

    def _cross(self, axis: int, span: Span, other: float, values: int) -> _Line:
        """Follow the curves of equilibria that cross a line along one axis."""
        subject = self._subject.at(self._varied[1 - axis], other)
        branches, points = scan(subject, span, values)
        self._follow_equilibria(points)
        return _Line(branches[0].problem.face.subject if branches else subject, span, points)

    def _where(self, p: np.ndarray) -> str:
        pairs = zip(self._names, p[self._varied], strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)

    def _omit(self, kind: str, p: np.ndarray, what: str = "could not be followed past") -> None:
        self._effort.omit(f"A {kind} curve {what} {self._where(p)}.")

    def _follow_equilibria(self, seeds: Iterable[Point]) -> None:
        waiting = deque(seeds)
        while waiting:
            seed = waiting.popleft()
            if any(
                problem.takes(seed) and passes_through(problem, nodes, problem.unknowns(seed))
                for problem, nodes in self._traced
            ):
                continue
            problem = critical_like(seed, self._spans)
            try:
                nodes, loose_ends = trace(problem, problem.unknowns(seed), problem.allowed)
            except Lost:
                nodes = loose_ends = []
            if len(nodes) < 2:
                self._omit(seed.kind, seed.p, "could not be followed from")
                continue
            for node in loose_ends:
                if pace(problem, node) > _UNFINISHED:
                    self._omit(seed.kind, problem.split(node.z)[1])
            self._traced.append((problem, nodes))
            self.curves.append(Curve(seed.kind, special.points_on(problem, nodes)))
            for point in self.curves[-1].points:
                if point.special:
                    waiting += special.curves_through(point, self._spans)

    def _cycles_on(self, line: _Line, scope: Scope) -> list[Crossing]:
        subject, span, points = line
        cycles = Cycles(
            subject,
            span,
            points,
            lambda value: self._where(subject.at(span.index, value).params),
            scope,
        )
        return cycles.search().crossings

    def _follow_cycles(self, seeds: list[Crossing], share: float) -> None:
        """Those that bound an attractor first, and short cycles before long ones."""
        seeds.sort(key=lambda seed: (not seed.point.attracting, seed.problem.mesh.pieces))
        for count, seed in enumerate(seeds):
            point, done = seed.point, self._effort.share
            self._effort.announce(point.kind, done + (share - done) / (len(seeds) - count))
            if self._effort.exhausted:
                self._effort.omit(
                    "Some curves of cycles were not followed, for the work that others took. "
                    "A smaller plane lessens that."
                )
                return
            known = self._paths.setdefault((point.kind, point.invader), [])
            try:
                first = of_cycles.first_on_curve(seed, self._spans)
                if of_cycles.is_on(known, first):
                    continue
                with self._effort.at_most(_WORK_ON_A_CURVE):
                    paths = of_cycles.both_ways(first)
            except Lost:
                self._omit(point.kind, point.p, "could not be followed from")
                continue
            known += paths
            for path in paths:
                last = path.steps[-1]
                if path.end is End.LOST and not self._meets_a_fold(last):
                    self._omit(point.kind, last.problem.params(last.node.z))
                elif path.end is End.EXHAUSTED:
                    what = "was left for the work that it takes, which a smaller plane lessens, at"
                    self._omit(point.kind, last.problem.params(last.node.z), what)
            if len(points := of_cycles.points_on(paths)) > 1:
                self.curves.append(Curve(point.kind, self._joined(points)))

    def _meets_a_fold(self, last: Step[Orbits]) -> bool:
        """Whether a curve of connecting orbits has ended because its saddle is about to vanish."""
        if not isinstance(last.problem, of_cycles.Connections):
            return False
        problem = last.problem
        end = Point(problem.kind, problem.face, problem.saddles[0], problem.params(last.node.z))
        return any(
            self._distance(point, end) < 2 * _JOINS
            and np.all(
                np.abs(point.state - end.state)
                < _JOINS * (end.face.subject.size + np.abs(end.state))
            )
            for kind, points in self.curves
            if kind in ("fold", "transcritical")
            for point in points
        )

    def _distance(self, a: Point, b: Point) -> float:
        weights = [span.weight(a.p[span.index]) for span in self._spans]
        return float(np.linalg.norm((a.p - b.p)[self._varied] / weights))

    def _joined(self, points: list[Point]) -> list[Point]:
        """With the special point at which either end arrives, where its cycle has no size."""
        name = {"cycle_fold": "generalised_hopf", "homoclinic": "bogdanov_takens"}.get(
            points[0].kind
        )
        specials = [
            point
            for curve in self.curves
            for point in curve.points
            if curve.kind == "hopf" and point.special == name
        ]
        ends = [
            [
                end._replace(x=point.x, p=point.p, period=point.period, special=point.special)
                for point in specials
                if np.array_equal(point.face.absent, end.face.absent)
                and self._distance(point, end) < _JOINS
                and np.all(np.abs(point.x - end.x) < _JOINS * end.face.weights(end.x))
            ][:1]
            for end in (points[0], points[-1])
        ]
        return ends[0] + points + ends[1]

    def _beside_special_points(self) -> Iterator[_Line]:
        """Lines through Hopf points near those at which a curve of cycles starts and none is."""
        for curve in [curve for curve in self.curves if curve.kind == "hopf"]:
            for k, point in enumerate(curve.points):
                for side in (
                    (curve.points[k + 1 :], curve.points[:k][::-1]) if point.special else ()
                ):
                    far = (each for each in side if self._distance(point, each) > _BESIDE_SPECIAL)
                    if side and not self._starts_a_curve(point):
                        yield self._across(point, next(far, side[len(side) // 2]))

    def _across_subcritical_stretches(self) -> Iterator[_Line]:
        """Their unstable cycles often fold, and a short stretch lies between the other lines."""
        for curve in [curve for curve in self.curves if curve.kind == "hopf"]:
            for criticality, run in groupby(curve.points, lambda p: p.hopf and p.hopf.criticality):
                points = list(run)
                if criticality == "subcritical" and len(points) > 2:
                    yield self._across(points[len(points) // 2 - 1], points[len(points) // 2])

    def _starts_a_curve(self, point: Point) -> bool:
        return any(
            self._distance(point, end) < _JOINS
            for kind, points in self.curves
            if kind in ("cycle_fold", "homoclinic", "torus")
            for end in (points[0], points[-1])
        )

    def _across(self, start: Point, hopf: Point) -> _Line:
        """Through `hopf`, along the parameter that has changed less since `start`."""
        span = min(
            self._spans, key=lambda s: abs(hopf.p - start.p)[s.index] / s.weight(hopf.p[s.index])
        )
        value = hopf.p[span.index]
        reach = 2 * span.weight(value)
        part = Span(span.index, max(span.low, value - reach), min(span.high, value + reach), span)
        subject = replace(hopf.face.subject, params=hopf.p)
        return _Line(subject, part, [hopf._replace(face=Face(subject, hopf.face.absent))])

    def _probe(self, boundaries: Boundaries) -> None:
        for count in range(_MOST_PROBES):
            probe = boundaries.next_probe(boundaries.unexplained(self.explanations()))
            if probe is None or self._effort.exhausted:
                return
            share = 0.8 + 0.2 * count / _MOST_PROBES
            self._effort.announce("boundaries of the map", share)
            span, across = self._spans[probe.axis], self._spans[1 - probe.axis]
            part = Span(span.index, max(probe.low, span.low), min(probe.high, span.high), span)
            other = float(np.clip(probe.other, *across.spread(4)[[4, 5]]))
            with suppress(Lost):
                line = self._cross(probe.axis, part, other, _VALUES_ON_A_PROBE)
                self._follow_cycles(
                    self._cycles_on(line, _SCOPE._replace(values=_VALUES_ON_A_PROBE)), share
                )

    def explanations(self) -> list[np.ndarray]:
        """The stretches of the curves at which an attractor changes, as rows of parameters."""
        stretches = []
        for _, points in self.curves:
            values, first = np.array([point.p[self._varied] for point in points]), 0
            for attracting, run in groupby(point.attracting for point in points):
                last = first + len(list(run))
                if attracting:
                    stretches.append(values[max(first - 1, 0) : last + 1])
                first = last
        return stretches
