"""The bifurcations along a family of cycles.

Each kind has a test function of the multipliers, which changes sign there. A change is solved for
on a mesh twice as fine, and stands only if a multiplier is then where it should be.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep._analysis.bifurcations import Point
from sweep._analysis.branches import sign_changes
from sweep._analysis.continuation import Lost, Node, Step, advance, locate
from sweep._analysis.periodic import saddles
from sweep._analysis.periodic.collocation import Orbits
from sweep._analysis.periodic.families import FLAT, GROWTH, End, Path, refined
from sweep._analysis.periodic.starts import FIRST_SWING

_NO_SIGN, _CRITICAL, _COMPLEX = 1e-8, 1e-2, 1e-4
_MOST_UNSTABLE = 1e9
"""Beside a larger multiplier, rounding decides those near the unit circle."""
_ARRIVED = 1e-5
_CLEAR_OF_THE_ENDS = 100


class Crossing(NamedTuple):
    point: Point
    step: int
    """The number of the step that passes it."""
    problem: Orbits
    node: Node
    saddles: tuple[np.ndarray, ...] = ()


def _pair_products(multipliers: np.ndarray) -> np.ndarray:
    return np.outer(multipliers, multipliers)[np.triu_indices(len(multipliers), 1)]


def _product(factors: np.ndarray) -> float:
    """Zero with any factor, and of their product's sign. Far ones count as 1, against overflow."""
    return float(np.prod(factors / np.hypot(1, np.abs(factors) / 10)).real)


TESTS: dict[str, Callable[[np.ndarray], float]] = {
    "cycle_fold": lambda multipliers: _product(multipliers - 1),
    "period_doubling": lambda multipliers: _product(multipliers + 1),
    "torus": lambda multipliers: _product(_pair_products(multipliers) - 1),
}


def test_of(kind: str, invader: int | None, problem: Orbits, z: np.ndarray) -> float:
    if invader is not None:
        return float(problem.invasion(z)[problem.face.rank(invader)])
    if problem.face.n == 2:
        return problem.log_determinant(z)
    return TESTS[kind](problem.multipliers(z))


def critical(kind: str, multipliers: np.ndarray) -> np.ndarray:
    """The places of the multipliers that make this bifurcation. None, if there are none."""
    if kind == "torus":
        on_circle = np.abs(np.abs(multipliers) - 1) < _CRITICAL
        pair = np.flatnonzero(on_circle & (np.abs(multipliers.imag) > _COMPLEX))
        return pair[np.argsort(np.abs(np.abs(multipliers[pair]) - 1))[:2]]
    misses = np.abs(multipliers - (-1 if kind == "period_doubling" else 1))
    return np.flatnonzero(misses < _CRITICAL)[np.argsort(misses[misses < _CRITICAL])[:1]]


def point_at(kind: str, invader: int | None, problem: Orbits, z: np.ndarray) -> Point:
    multipliers, invasion = problem.multipliers(z), problem.invasion(z)
    if invader is None:
        multipliers = np.delete(
            multipliers, critical(kind, multipliers) if problem.face.n > 2 else 0
        )
    else:
        invasion = np.delete(invasion, problem.face.rank(invader))
    attracting = bool(np.all(np.abs(multipliers) < 1) and np.all(invasion < 0))
    mean, p = problem.mesh.quadrature @ problem.sample(z), problem.params(z)
    return Point(kind, problem.face, mean, p, invader, None, problem.period(z), "", attracting)


def connection_at(problem: Orbits, z: np.ndarray, ends: tuple[np.ndarray, ...]) -> Point:
    kind = "homoclinic" if len(ends) == 1 else "heteroclinic"
    stable = np.all(np.abs(problem.multipliers(z)) < 1) and np.all(problem.invasion(z) < 0)
    p = problem.params(z)
    return Point(kind, problem.face, ends[0], p, period=np.inf, attracting=bool(stable))


def _arrival(path: Path) -> float:
    """Within this distance from an endless period, the parameter is taken to be there."""
    return max(_ARRIVED * path.steps[-1].node.weights[-1], path.blur)


def _shift_to_the_limit(path: Path, earlier: int) -> float | None:
    """How much further the parameter goes as the period becomes endless, if that is clear.

    It mostly arrives exponentially. Round a ring of competitors it goes as 1/period instead, and
    then the chord from an earlier cycle and the tangent lead to the same value.
    """
    if path.end is End.ENDLESS:
        return 0.0
    last, before = path.steps[-1].node, path.steps[earlier].node
    tolerance = _arrival(path)
    chord = (last.z[-1] - before.z[-1]) / np.expm1(last.z[-2] - before.z[-2])
    by_period, by_value = (last.tangent * last.weights)[-2:]
    if abs(chord - by_value / by_period) < min(tolerance, abs(chord) / 10):
        return float(by_value / by_period)
    return 0.0 if abs(last.z[-1] - path.steps[earlier + 1].node.z[-1]) < tolerance else None


def connection(path: Path) -> Crossing | None:
    """The homoclinic or heteroclinic orbit that the family ends in."""
    problem, _, node, _ = path.steps[-1]
    periods = np.array([each.problem.period(each.node.z) for each in path.steps])
    shorter = np.flatnonzero(periods * GROWTH < periods[-1])
    if path.end not in (End.ENDLESS, End.LOST) or not len(shorter):
        return None
    (span,), shift = problem.spans, _shift_to_the_limit(path, shorter[-1])
    if shift is None:
        return None
    # A period also grows without bound where a rate goes to zero, at the end of its range.
    limit, drift = node.z[-1] + shift, node.z[-1] - path.steps[shorter[-1] + 1].node.z[-1]
    if min(limit - span.low, span.high - limit) < _CLEAR_OF_THE_ENDS * abs(drift):
        return None
    earlier = path.steps[shorter[-1]]
    ends = tuple(saddles.in_the_limit(problem, node.z, earlier.problem, earlier.node.z))
    if not ends:
        return None
    with suppress(Lost):
        problem, node = refined(problem, node)
        ends = tuple(saddles.passage(problem, node.z, near).saddle for near in ends)
    point = connection_at(problem, node.z, ends)
    point.p[span.index] += shift
    return Crossing(point, len(path.steps), problem, node, ends)


class Survey:
    """The multipliers along a family, and the bifurcations that they show."""

    def __init__(self, path: Path, endless: bool) -> None:
        self.steps, self.face = path.steps, path.steps[0].problem.face
        self.multipliers = np.array([s.problem.multipliers(s.node.z) for s in self.steps])
        self.invasion = np.array([s.problem.invasion(s.node.z) for s in self.steps])
        self.stable = np.all(np.abs(self.multipliers) < 1, 1) & np.all(self.invasion < 0, 1)
        self.doubts: list[float] = []
        """The values at which a multiplier seemed to cross, and that could not be confirmed."""
        slopes = np.array([step.node.tangent[-1] for step in self.steps])
        # A parameter that hardly moves has the sign of the error in its slope.
        self._heading = np.where(np.abs(slopes) > FLAT, np.sign(slopes), 0.0)
        self._trusted = np.ones(len(slopes), bool)
        if self.face.n > 2:
            self._trusted = np.abs(self.multipliers).max(axis=1) < _MOST_UNSTABLE
            # At a doubling, the cycle run twice has a multiplier of 1 that is no news.
            twice = np.array([s.problem.swings(s.node)[0] for s in self.steps]) < FIRST_SWING / 2
            self._trusted[twice[:, 1] & ~twice[:, 0]] = False
        if endless and self.face.n > 2:
            # So close to a saddle, the direction of the flow is lost, and the multipliers with it.
            values, last = np.array([step.node.z[-1] for step in self.steps]), self.steps[-1].node
            away = np.flatnonzero(np.abs(values - last.z[-1]) > _arrival(path))
            tail = slice(away.max(initial=0) + 1, None)
            self._trusted[tail], self._heading[tail] = False, 0.0

    def crossings(self, unstable_ones: float) -> Iterator[Crossing]:
        """Of each kind, so many are solved for at which the cycle is unstable on both sides."""
        counts = Counter[str]()
        for kind, k, solve in sorted(self._suspects(), key=lambda suspect: suspect[1]):
            if not self.stable[k - 1 : k + 1].any():
                counts[kind] += 1
                if counts[kind] > unstable_ones:
                    continue
            yield from solve(kind, k)

    def _suspects(self) -> Iterator[tuple[str, int, Callable[[str, int], Iterator[Crossing]]]]:
        for rank, invader in enumerate(np.flatnonzero(self.face.absent).tolist()):
            for k in self._changes(self.invasion[:, rank]):
                yield "cycle_branch", k, partial(self._solve, invader=invader)
        at_one = self._changes(self._tests("cycle_fold"))
        if self.face.n == 2:
            for k in at_one:
                yield "cycle_fold", k, self._solve
            return
        for k in at_one:
            goes_on = self._heading[k - 1] * self._heading[k] > 0
            yield "cycle_branch" if goes_on else "cycle_fold", k, self._solve
        for first, last in sign_changes(self._heading):
            if not any(first < k <= last for k in at_one):
                yield "cycle_fold", first + 1, self._turn
        for kind in ("period_doubling", "torus"):
            for k in self._changes(self._tests(kind)):
                # Two real multipliers whose product is 1 change nothing.
                if kind != "torus" or self.multipliers[k - 1 : k + 1].imag.any():
                    yield kind, k, self._solve

    def _tests(self, kind: str) -> np.ndarray:
        return np.array([TESTS[kind](multipliers) for multipliers in self.multipliers])

    def _changes(self, values: np.ndarray) -> list[int]:
        """The steps in which these change sign."""
        signs = np.where((np.abs(values) > _NO_SIGN) & self._trusted, np.sign(values), 0.0)
        return [
            first + int(np.argmax(values[first:] * signs[first] < 0))
            for first, last in sign_changes(signs)
            if self._trusted[first:last].all()
        ]

    def _solve(self, kind: str, k: int, invader: int | None = None) -> Iterator[Crossing]:
        test = partial(test_of, "cycle_fold" if kind == "cycle_branch" else kind, invader)
        try:
            problem, node = _zero_of(lambda problem, node: test(problem, node.z), self.steps[k])
        except Lost:
            self.doubts.append(float(self.steps[k].node.z[-1]))
            return
        multipliers = problem.multipliers(node.z)
        if invader is not None or self.face.n == 2 or len(critical(kind, multipliers)):
            yield self._crossing(kind, invader, k, problem, node)
        elif kind != "torus" or np.abs(_pair_products(multipliers) - 1).min() > _CRITICAL:
            self.doubts.append(float(node.z[-1]))

    def _turn(self, kind: str, k: int) -> Iterator[Crossing]:
        """A turn at which no multiplier was seen to cross. On a side branch, one only touches 1."""
        with suppress(Lost):
            problem, node = _zero_of(lambda _, node: float(node.tangent[-1]), self.steps[k])
            touches = np.abs(self.multipliers[k - 1 : k + 1] - 1).min(axis=1).max() < 1
            touches &= len(critical("cycle_fold", problem.multipliers(node.z))) > 0
            kind = "cycle_branch" if touches and self._trusted[k] else kind
            yield self._crossing(kind, None, k, problem, node)

    def _crossing(
        self, kind: str, invader: int | None, k: int, problem: Orbits, node: Node
    ) -> Crossing:
        if kind == "cycle_branch":
            # The tangent at a branch point is any mixture of those of the two families.
            coarse, before, after, _ = self.steps[k]
            chord = before._replace(tangent=(after.z - before.z) / before.weights)
            node = node._replace(tangent=coarse.moved(chord, problem.mesh)[1].tangent)
        return Crossing(point_at(kind, invader, problem, node.z), k, problem, node)


def _zero_of(test: Callable[[Orbits, Node], float], step: Step[Orbits]) -> tuple[Orbits, Node]:
    """On the finer mesh, where the zero may have moved to just outside the step."""
    problem, start = step.problem.finer(step.before)
    end = step.problem.finer(step.node)[1]
    for margin in np.array([0, 0.5]) * start.reach(end.z):
        a, b = advance(problem, start, -margin), advance(problem, end, margin)
        if test(problem, a) * test(problem, b) <= 0:
            return problem, locate(problem, a, b, partial(test, problem))
    raise Lost
