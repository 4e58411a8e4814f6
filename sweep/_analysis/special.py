"""The points of codimension two on a curve of equilibria.

Point             On a fold curve           On a Hopf curve
Bogdanov-Takens   a second eigenvalue is 0  the frequency is 0, and the curve ends
cusp              the quadratic term is 0
generalised Hopf                            the first Lyapunov coefficient is 0
zero-Hopf         a pair is imaginary       a real eigenvalue is 0
Hopf-Hopf                                   a second pair is imaginary

An invasion rate is a real eigenvalue too. So a Hopf curve has a zero-Hopf point where it crosses a
transcritical curve, and there a second Hopf curve sets out, with the invader present.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep._analysis import normal_forms
from sweep._analysis.bifurcations import Point
from sweep._analysis.branches import sign_changes, signs_of
from sweep._analysis.continuation import (
    FIRST_STEP,
    Lost,
    Node,
    Span,
    advance,
    at_round_values,
    first_node,
    locate,
    pace,
    walk,
)
from sweep._analysis.critical import Critical, Oscillating

_THROUGH_ZERO, _ROTATING, _NO_SIGN = 1e-3, 1e-3, 1e-9
_CLOSEST, _JUST_SHORT = 1e-3, 0.97
_FEW, _UNDER_WAY, _AT_BRANCH_POINT = 1e-5, 1e-2, 1e-5
"""An invader starts at this share of its size, and is followed until the curve has this pace."""
_SECOND_CROSSINGS = {
    "fold": ("bogdanov_takens", "zero_hopf"),
    "hopf": ("zero_hopf", "hopf_hopf"),
    "transcritical": ("", "zero_hopf"),
    "pitchfork": ("", "zero_hopf"),
}
"""By the kind of curve: where one more real eigenvalue is zero, and where a pair is imaginary."""


class _Special(NamedTuple):
    after: int
    node: Node
    name: str
    invader: int | None = None


def points_on(problem: Critical, traced: list[Node]) -> list[Point]:
    """In order along the curve, with those at round values and the special ones."""
    nodes, ends = _while_complex(problem, traced)
    filled = nodes[:1]
    for a, b in pairwise(nodes):
        filled += [*at_round_values(problem, a, b), b]
    nodes = [node for node in filled if problem.allowed(node.z)]
    points = [problem.point(node) for node in nodes]
    found = {(k, 0.0): point for k, point in enumerate(points)}
    for k, node, name, invader in _specials(problem, nodes, points) if len(nodes) > 1 else ():
        point = problem.point(node)._replace(special=name)
        point = point if invader is None else point._replace(invader=invader)
        if name == "generalised_hopf" and point.hopf:
            point = point._replace(hopf=point.hopf._replace(criticality="degenerate"))
        found[k, nodes[k].reach(node.z)] = point
    for place, node in ends.items():
        found[place * len(nodes), 0.0] = _end_of_rotation(problem, node)
    return _thinned([found[place] for place in sorted(found)], list(problem.spans))


def _while_complex(problem: Critical, nodes: list[Node]) -> tuple[list[Node], dict[int, Node]]:
    """The nodes at which a pair is still complex, and where it turns real at either end."""
    nodes, ends = list(nodes), dict[int, Node]()
    if not isinstance(problem, Oscillating):
        return nodes, ends
    for side, outer, inner in ((-1, 0, 1), (1, -1, -2)):
        if problem.rotation(nodes[outer].z) <= 0 < problem.rotation(nodes[inner].z):
            last = nodes[inner]
            end = locate(problem, last, nodes[outer], lambda node: problem.rotation(node.z))
            ends[side] = end
            with suppress(Lost):
                nodes[outer] = advance(problem, last, _JUST_SHORT * last.reach(end.z))
    return nodes, ends


def _end_of_rotation(problem: Critical, node: Node) -> Point:
    point, steady = problem.point(node), problem.face.subject.steady
    assert point.hopf is not None
    omega = steady.fastest_turn if steady.frequency(node.z[-3]) > steady.fastest_turn / 2 else 0.0
    return point._replace(
        hopf=normal_forms.Hopf(omega, np.nan, "degenerate", point.hopf.mode),
        period=2 * np.pi / omega if omega else np.inf,
        special="bogdanov_takens" if point.kind == "hopf" else "",
    )


def _thinned(points: list[Point], spans: list[Span]) -> list[Point]:
    """Points pile up where a curve ends in an extinction, with only a state still moving."""
    kept, varied = points[:1], [span.index for span in spans]
    widths = np.array([span.high - span.low for span in spans])
    for point in points[1:]:
        here = point.p[varied]
        moved = np.abs(here - kept[-1].p[varied])
        is_round = np.any((moved > 0) & (here == [float(f"{value:.10g}") for value in here]))
        far = np.any(moved > _CLOSEST * np.fmin(widths, np.abs(here)))
        if far or is_round or point.special or point is points[-1]:
            kept.append(point)
    return kept


def _specials(problem: Critical, nodes: list[Node], points: list[Point]) -> Iterator[_Special]:
    kind = problem.like.kind
    if kind == "fold":
        yield from _cusps(problem, nodes)
    if kind == "hopf":
        tests = np.array([_lyapunov(problem, *each) for each in zip(nodes, points, strict=True)])
        clear = [point.hopf and point.hopf.criticality != "degenerate" for point in points]

        def test(node: Node) -> float:
            return _lyapunov(problem, node, problem.point(node))

        for k, node in _zeros(problem, nodes, tests, np.sign(tests) * clear, lambda _: test):
            yield _Special(k, node, "generalised_hopf")
    if kind in _SECOND_CROSSINGS and problem.face.subject.steady.oscillation == "hopf":
        yield from _second_crossings(problem, nodes)


def _zeros(
    problem: Critical,
    nodes: list[Node],
    values: np.ndarray,
    signs: np.ndarray,
    test_after: Callable[[int], Callable[[Node], float]],
) -> Iterator[tuple[int, Node]]:
    """Where a test passes through zero, and not through a pole, with the node before that."""
    for first, _ in sign_changes(signs):
        k = first + int(np.argmax(values[first + 1 :] * values[first] <= 0))
        test = test_after(k)
        node = locate(problem, nodes[k], nodes[k + 1], test)
        if abs(test(node)) < _THROUGH_ZERO * np.abs(values[k : k + 2]).max():
            yield k, node


def _lyapunov(problem: Critical, node: Node, point: Point) -> float:
    """The coefficient, without the pole that it has at a zero-Hopf point."""
    assert point.hopf is not None
    return point.hopf.l1 * float(np.prod(problem.others(node.z)[0]).real)


def _cusps(problem: Critical, nodes: list[Node]) -> Iterator[_Special]:
    face = problem.face

    def quadratic(node: Node, like: np.ndarray) -> tuple[float, np.ndarray]:
        """The coefficient, and the left null vector that gives it its sign."""
        x, p = problem.split(node.z)
        weights = face.weights(x)
        matrix = face.field(x, p)[1][:, : face.n] * weights / weights[:, None]
        lefts, _, rights = np.linalg.svd(matrix)
        left, null = lefts[:, -1] * np.copysign(1, lefts[:, -1] @ like), rights[-1] * weights
        return float(left / weights @ normal_forms.form_on(face, x, p, null, null).real), left

    values, lefts = np.zeros(len(nodes)), np.ones((len(nodes), face.n))
    for k, node in enumerate(nodes):
        values[k], lefts[k] = quadratic(node, lefts[k - 1])
    signs = np.sign(values) * (np.abs(values) > _NO_SIGN * np.median(np.abs(values)))

    def test_after(k: int) -> Callable[[Node], float]:
        return lambda trial: quadratic(trial, lefts[k])[0]

    for k, node in _zeros(problem, nodes, values, signs, test_after):
        yield _Special(k, node, "cusp")


def _second_crossings(problem: Critical, nodes: list[Node]) -> Iterator[_Special]:
    kind, face = problem.like.kind, problem.like.face
    invaders = np.flatnonzero(face.absent).tolist() if kind == "hopf" else []

    def exponents(node: Node) -> np.ndarray:
        inner, invasion = problem.others(node.z)
        return np.concatenate([inner, invasion[: len(invaders)]])

    def real_part(place: int, _after: int) -> Callable[[Node], float]:
        return lambda node: float(exponents(node)[place].real)

    others = np.array([exponents(node) for node in nodes])
    owners = [None] * (others.shape[1] - len(invaders)) + invaders
    for place, (values, signs) in enumerate(zip(others.T.real, signs_of(others).T, strict=True)):
        signs = signs * (np.abs(values) > _NO_SIGN * np.abs(values).max())
        for k, node in _zeros(problem, nodes, values, signs, partial(real_part, place)):
            turning = exponents(node)[place].imag / np.abs(others[k : k + 2, place]).max()
            name = _SECOND_CROSSINGS[kind][int(turning > _ROTATING)]
            if name and turning > -_ROTATING:  # the lower one of a pair repeats the upper
                yield _Special(k, node, name, owners[place])


def _with_a_zero_eigenvalue(point: Point, spans: list[Span]) -> Point:
    """A point of the curve of folds, or of crossing branches, through a zero-Hopf point."""
    try:
        for span in spans if point.invader is None else ():
            normal_forms.branch_point(point.face, point.x, point.p, span, _AT_BRANCH_POINT)
        problem = Critical(point._replace(kind="transcritical"), spans)
        # In a food chain the quadratic term is zero at the point itself, as in a pitchfork.
        beside = problem.point(
            next(walk(problem, first_node(problem, problem.unknowns(point)))).node
        )
    except Lost:
        return point._replace(kind="fold" if point.invader is None else "transcritical")
    kind = normal_forms.crossing_kind(point.face, beside.state, beside.p, spans[0])
    return point._replace(kind=kind)


def _with_the_invader(point: Point, spans: list[Span]) -> Point:
    """A point of the Hopf curve that sets out from an invasion."""
    face = point.invaded()
    x = np.where(face.free == point.invader, _FEW * face.size, point.state[face.free])
    problem = Oscillating(point._replace(face=face, x=x, invader=None, special=""), spans)
    node = first_node(problem, problem.unknowns(problem.like))
    grows = node.tangent[: face.n][face.free == point.invader] > 0
    for step in walk(problem, node if grows else node.reversed()):
        if pace(problem, step.node) > _UNDER_WAY and not step.at_edge:
            return problem.point(step.node)
    raise Lost


def curves_through(point: Point, spans: list[Span]) -> Iterator[Point]:
    """A seed of each other curve of equilibria that meets at a special point."""
    plain = point._replace(special="", hopf=None, period=np.nan)
    if (point.kind, point.special) == ("hopf", "bogdanov_takens"):
        yield plain._replace(kind="fold")
    if (point.kind, point.special) == ("hopf", "zero_hopf"):
        yield _with_a_zero_eigenvalue(plain, spans)
        if point.invader is not None:
            with suppress(Lost):
                yield _with_the_invader(point, spans)
    if point.special in ("zero_hopf", "hopf_hopf"):
        values = point.face.spectrum(point.x, point.p)[0]
        values = values[values.imag > _ROTATING * np.abs(values)]
        for value in values[np.abs(values.real) < _ROTATING * values.imag]:
            yield plain._replace(kind="hopf", invader=None, period=2 * np.pi / value.imag)
    if point.special == "bogdanov_takens" and point.kind == "fold":
        problem = Oscillating(plain._replace(kind="hopf", period=np.inf), spans)
        with suppress(Lost):
            start = first_node(problem, problem.unknowns(problem.like))
            node = advance(problem, start, np.copysign(FIRST_STEP, start.tangent[-3]))
            if all(span.low < v < span.high for span, v in zip(spans, node.z[-2:], strict=True)):
                yield problem.point(node)
