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

import numpy as np

from sweep._analysis import special
from sweep._analysis.bifurcations import Line, Point, scan
from sweep._analysis.boundaries import Boundaries
from sweep._analysis.continuation import Lost, Node, Span, pace, passes_through, trace
from sweep._analysis.critical import Critical, critical_like
from sweep._analysis.faces import Subject
from sweep._analysis.junctions import Curve, Junctions
from sweep._analysis.periodic import curves as of_cycles
from sweep._analysis.periodic.crossings import Crossing
from sweep._analysis.periodic.cycles import Cycles, Scope
from sweep._analysis.periodic.families import End, Path

_LINES = (0.51, 0.26, 0.76, 0.013, 0.987)
"""Where the plane is crossed, in each direction."""
_STRIDE = 3.0
_VALUES_ON_A_LINE, _VALUES_ON_A_PROBE, _MOST_PROBES = 8, 3, 12
_WORK, _WORK_ON_PROBES, _WORK_ON_A_CURVE = 4.5e6, 1.5e6, 8e5
_SCOPE = Scope(values=6, doublings=2, work=2e5, unstable=False)
_AFTER_EQUILIBRIA, _AFTER_LINES, _AFTER_CURVES = 0.2, 0.5, 0.8
"""The share of the work that is shown as done after each stage."""
_UNFINISHED = 0.05
"""The pace of the parameters above which a curve of equilibria that is lost had not arrived."""


class Plane:
    def __init__(self, subject: Subject, spans: list[Span], names: list[str]) -> None:
        self.curves: list[Curve] = []
        self._subject, self._spans, self._names = subject, spans, names
        self._effort = subject.effort
        self._varied = [span.index for span in spans]
        self._junctions = Junctions(self.curves, spans)
        self._traced: list[tuple[Critical, list[Node]]] = []
        self._paths: dict[tuple[str, int | None], list[Path]] = {}

    @np.errstate(all="ignore")
    def search(self, logarithmic: list[bool], boundaries: Boundaries | None) -> list[Curve]:
        lines = [
            self._cross(axis, replace(self._spans[axis], stride=_STRIDE), value, _VALUES_ON_A_LINE)
            for axis, value in self._lines(logarithmic)
        ]
        with self._effort.at_most(_WORK):
            seeds = []
            for count, line in enumerate(lines):
                done = _AFTER_EQUILIBRIA + (_AFTER_LINES - _AFTER_EQUILIBRIA) * count / len(lines)
                self._effort.announce("cycles", done)
                seeds += self._cycles_on(line, _SCOPE)
            self._follow_cycles(seeds, _AFTER_CURVES)
            for line in self._junctions.lines():
                self._follow_cycles(self._cycles_on(line, _SCOPE._replace(values=0)), _AFTER_CURVES)
        if boundaries:
            with self._effort.at_most(_WORK_ON_PROBES):
                self._probe(boundaries)
        self._junctions.join_hopf_curves()
        return self.curves

    def _lines(self, logarithmic: list[bool]) -> Iterator[tuple[int, float]]:
        for count, share in enumerate(_LINES):
            self._effort.announce("equilibria", _AFTER_EQUILIBRIA * count / len(_LINES))
            for axis in (0, 1):
                low, high = self._spans[1 - axis].low, self._spans[1 - axis].high
                geometric = logarithmic[1 - axis]
                yield axis, low * (high / low) ** share if geometric else low + (high - low) * share

    def _cross(self, axis: int, span: Span, other: float, values: int) -> Line:
        """Follow the curves of equilibria that cross a line along one axis."""
        subject = self._subject.at(self._varied[1 - axis], other)
        line = scan(subject, span, values)[1]
        self._follow_equilibria(line.points)
        return line

    def _where(self, p: np.ndarray) -> str:
        pairs = zip(self._names, p[self._varied], strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)

    def _omit(self, kind: str, p: np.ndarray, what: str = "could not be followed past") -> None:
        self._effort.omit(f"A {kind} curve {what} {self._where(p)}.", f"{kind} {what}")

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
            if points := special.points_on(problem, nodes):
                self.curves.append(Curve(seed.kind, points))
            for point in points:
                if point.special:
                    waiting += special.curves_through(point, self._spans)

    def _cycles_on(self, line: Line, scope: Scope) -> list[Crossing]:
        def where(value: float) -> str:
            return self._where(line.subject.at(line.span.index, value).params)

        return Cycles(line, where, scope).search().crossings

    def _follow_cycles(self, seeds: list[Crossing], share: float) -> None:
        """Those that bound an attractor first, and short cycles before long ones."""
        seeds = [seed for seed in seeds if of_cycles.has_a_curve(seed.point)]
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
                if path.end is End.LOST and not self._junctions.has_arrived(last):
                    self._omit(point.kind, last.problem.params(last.node.z))
                elif path.end is End.EXHAUSTED:
                    what = "was left for the work that it takes, which a smaller plane lessens, at"
                    self._omit(point.kind, last.problem.params(last.node.z), what)
            if len(points := of_cycles.points_on(paths)) > 1:
                self.curves.append(Curve(point.kind, self._junctions.joined(points)))

    def _probe(self, boundaries: Boundaries) -> None:
        for count in range(_MOST_PROBES):
            probe = boundaries.next_probe(boundaries.unexplained(self.explanations()))
            if probe is None or self._effort.exhausted:
                return
            share = _AFTER_CURVES + (1 - _AFTER_CURVES) * count / _MOST_PROBES
            self._effort.announce("boundaries of the map", share)
            part = self._spans[probe.axis].part(probe.low, probe.high)
            other = self._spans[1 - probe.axis].off_the_ends(probe.other)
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
