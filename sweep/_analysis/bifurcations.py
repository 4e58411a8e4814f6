"""The points at which a branch of equilibria changes."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep._analysis import normal_forms
from sweep._analysis.branches import (
    OFF_THE_SLIDE,
    Branch,
    Steady,
    new_branches,
    seeds_along,
    sign_changes,
)
from sweep._analysis.continuation import Lost, Node, Span, locate
from sweep._analysis.faces import Face, Subject
from sweep._analysis.search import search_from

_THROUGH_ZERO = 1e-3
"""A real part that shrinks by less on the way to its change of sign has jumped there."""
_ROTATING, _SAME_VALUE, _SAME_STATE, _ZERO = 1e-6, 1e-7, 1e-5, 1e-10
_AT_TURN, _AT_CROSSING = 3e-4, 1e-2
"""How far a branch point may lie from where an eigenvalue was seen to pass zero."""
_BESIDE, _STARTS_BESIDE, _ROUNDS = 1e-3, 64, 4


class Point(NamedTuple):
    kind: str
    face: Face
    x: np.ndarray
    p: np.ndarray
    invader: int | None = None
    hopf: normal_forms.Hopf | None = None
    period: float = np.nan
    special: str = ""
    """On a curve, the name of a point of codimension two."""
    attracting: bool = False
    """On a curve, whether every direction but the critical ones is stable."""

    @property
    def state(self) -> np.ndarray:
        return self.face.state(self.x)

    def invaded(self) -> Face:
        """The face that has the invader too."""
        face = self.face
        absent = face.absent & (np.arange(len(face.absent)) != self.invader)
        return Face(face.subject, absent, face.slide)


class Line(NamedTuple):
    """A range of one parameter, with the bifurcations of equilibria in it."""

    subject: Subject
    span: Span
    points: list[Point]


@np.errstate(all="ignore")
def scan(subject: Subject, span: Span, *values: int) -> tuple[list[Branch], Line]:
    """All branches of equilibria over a range, and the bifurcations on them."""
    work = seeds_along(subject, span, *values)
    problems = [problem for problem, _ in work]
    branches: list[Branch] = []
    points: list[Point] = []
    for _ in range(_ROUNDS):
        known = len(points)
        for problem, seeds in work:
            for branch in new_branches(problem, seeds, branches):
                branches.append(branch)
                for point in _points_on(branch):
                    if not any(_same(point, other, span) for other in points):
                        points.append(point)
        # A branch that leaves a crossing may be too short to reach any value that was searched.
        work = [
            (problem, _seeds_beside(point, problem))
            for point in points[known:]
            for problem in problems
            if point.kind in ("transcritical", "pitchfork")
            and point.invaded().is_like(problem.face)
        ]
    return branches, Line(problems[0].face.subject, span, points)


def _seeds_beside(point: Point, problem: Steady) -> list[np.ndarray]:
    face, (span,) = problem.face, problem.spans
    x, random = point.state[face.free], np.random.default_rng(0)
    offsets = random.normal(size=(_STARTS_BESIDE, face.n))
    offsets *= np.geomspace(_BESIDE / 10, 0.3, _STARTS_BESIDE)[:, None]
    starts = x + offsets * np.where(x == 0, face.size, face.weights(x))
    starts = np.where(face.is_population, np.abs(starts), starts)
    seeds, value = [], point.p[span.index]
    for moved in value + _BESIDE * span.weight(value) * np.array([-1, 1]):
        roots = search_from(face, starts, problem.split(np.r_[x, moved])[1])
        if span.low < moved < span.high and roots.isolated:
            seeds += [np.r_[root, moved] for root in roots.x]
    return seeds


def _same(a: Point, b: Point, span: Span) -> bool:
    value, scale = a.p[span.index], np.abs(a.state) + _SAME_STATE * a.face.subject.size
    return bool(
        (a.kind, a.invader) == (b.kind, b.invader)
        and abs(value - b.p[span.index]) < _SAME_VALUE * span.weight(value)
        and np.all(np.abs(a.state - b.state) < _SAME_STATE * scale)
    )


def _points_on(branch: Branch) -> list[Point]:
    points = []
    for place, signs in enumerate(branch.signs.T):
        for first, last in sign_changes(signs):
            with suppress(Lost):
                points.append(_point_between(branch, place, first, last))
    return points + list(_ends_of_a_slide(branch))


def _ends_of_a_slide(branch: Branch) -> Iterator[Point]:
    """Where an equilibrium leaves a threshold, or meets one of either side and vanishes."""
    problem, nodes = branch.problem, branch.nodes

    def margin(node: Node) -> float:
        return float(problem.face.margin(*problem.split(node.z)))

    for k, (a, b) in enumerate(pairwise(nodes) if problem.face.slide else ()):
        if margin(a) * margin(b) < 0:
            node = locate(problem, a, b, margin)
            if abs(margin(node)) < -OFF_THE_SLIDE:
                branch.critical[k, a.reach(node.z)] = node.z
                yield Point("boundary_equilibrium", problem.face, *problem.split(node.z))


def _oscillation(face: Face, x: np.ndarray, p: np.ndarray, omega: float) -> Point:
    steady = face.subject.steady
    if omega > steady.fastest_turn - _ROTATING:
        return Point("period_doubling", face, x, p, period=1.0)
    hopf = normal_forms.hopf(face, x, p, omega)
    return Point(steady.oscillation, face, x, p, hopf=hopf, period=2 * np.pi / hopf.omega)


def _point_between(branch: Branch, place: int, first: int, last: int) -> Point:
    problem, nodes = branch.problem, branch.nodes
    face, (span,) = problem.face, problem.spans

    def real_part(node: Node) -> float:
        return float(problem.eigenvalues(node)[place].real)

    heights = branch.eigenvalues[first : last + 1, place].real
    k = first + int(np.argmax(heights[1:] * heights[0] <= 0))
    node = locate(problem, nodes[k], nodes[k + 1], real_part)
    values, (x, p) = problem.eigenvalues(node), problem.split(node.z)
    reached = abs(values[place].real) < _THROUGH_ZERO * np.abs(heights).max() < np.inf
    rank = place - len(values) + face.absent.sum()
    rotates = abs(values[place].imag) > _ROTATING * np.abs(heights).max()
    # A branch point is often not reached, being singular, but its own equations then decide.
    if not reached and (rank >= 0 or rotates):
        raise Lost
    if rank >= 0:
        kind = normal_forms.crossing_kind(face, face.state(x), p, span)
        point = Point(kind, face, x, p, int(np.flatnonzero(face.absent)[rank]))
    elif rotates:
        point = _oscillation(face, x, p, abs(values[place].imag))
    else:
        # The side branch of a pitchfork turns back too, so turning does not prove a fold.
        turns = nodes[first].tangent[-1] * nodes[last].tangent[-1] < 0
        try:
            z = normal_forms.branch_point(face, x, p, span, _AT_TURN if turns else _AT_CROSSING)
            x, p = problem.split(z)
            point = Point(normal_forms.crossing_kind(face, face.state(x), p, span), face, x, p)
        except Lost:
            if not (turns and reached):
                raise
            point = Point("fold", face, x, p)
    x = np.where(~face.positive & (np.abs(x) < _ZERO * face.size), 0.0, x)
    if np.any(face.is_population & (x < 0)) or not span.low < p[span.index] < span.high:
        raise Lost
    if not face.margin(x, p) > 0:
        raise Lost
    branch.critical[k, nodes[k].reach(node.z)] = np.r_[x, p[span.index]]
    return point._replace(x=x)
