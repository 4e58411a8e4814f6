"""Follow the cycles that are born at Hopf points, and find their folds."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sweep._analysis.bifurcations import Point
from sweep._analysis.collocation import PIECES, Orbits
from sweep._analysis.continuation import Lost, Node, Span, advance, locate, node_along, step
from sweep._analysis.faces import Face

_FIRST_SWING, _MOST_STEPS = 2e-3, 400
_LONGEST_PERIOD = 300
"""In periods at the Hopf point."""
_FLAT, _FLAT_GROWTH = 1e-6, 1.5
"""A period that grows by this factor while the parameter stands still is becoming infinite."""
_ROUGHEST, _NEUTRAL, _DEEPEST = 0.05, 1e-8, -600.0
_NEAR_HOPF, _UNFINISHED = 0.05, 1e-2
_FINE = np.linspace(0, 1, 16, endpoint=False)


class Cycle(NamedTuple):
    value: float
    period: float
    stable: bool
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Family(NamedTuple):
    face: Face
    cycles: list[Cycle]


@np.errstate(all="ignore")
def follow_cycles(points: list[Point], span: Span) -> tuple[list[Family], list[Point]]:
    """The family of cycles from each Hopf point, and the folds of all of them."""
    waiting = [point for point in points if point.hopf and point.hopf.criticality != "degenerate"]
    families, folds = [], []
    while waiting:
        birth, cycles = waiting.pop(0), []
        for problem, before, node in _steps(birth, span):
            with suppress(Lost):
                if fold := _fold_between(problem, before, node):
                    cycles.append(_describe(problem, fold.z))
                    x = cycles[-1].mean[birth.face.free]
                    p, period = problem.params(fold.z), cycles[-1].period
                    folds.append(Point("cycle_fold", birth.face, x, p, period=period))
            cycles.append(_describe(problem, node.z))
        if cycles:
            families.append(Family(birth.face, cycles))
            waiting = [point for point in waiting if not _ends_at(cycles[-1], point, span)]
    return families, folds


def _ends_at(cycle: Cycle, point: Point, span: Span) -> bool:
    scale = np.abs(point.state) + point.face.state(point.face.weights(point.x))
    return bool(
        abs(cycle.value - point.p[span.index]) < _NEAR_HOPF * span.weight(cycle.value)
        and np.all(np.abs([cycle.low, cycle.high] - point.state) <= _NEAR_HOPF * scale)
    )


def _first(birth: Point, span: Span) -> tuple[Orbits, Node]:
    assert birth.hopf is not None
    face, mesh = birth.face, np.linspace(0, 1, PIECES + 1)
    mode = birth.hopf.mode / np.where(face.positive, birth.x, 1.0)
    wave = (np.exp(2j * np.pi * Orbits.times(mesh))[:, None] * mode).real
    rest = np.where(face.positive, np.log(birth.x), birth.x) + 0 * wave
    z = np.r_[rest.ravel(), np.log(birth.period), birth.p[span.index]]
    problem = Orbits(face, span, mesh, rest + _FIRST_SWING * wave / np.abs(wave / face.size).max())
    start = node_along(problem, z, np.r_[wave.ravel(), 0, 0])
    for swing in _FIRST_SWING / np.array([1, 10, 100]):
        with suppress(Lost):
            return problem, advance(problem, start, swing)
    raise Lost


def _steps(birth: Point, span: Span) -> Iterator[tuple[Orbits, Node, Node]]:
    """Pairs of neighbouring cycles, until they shrink to a point, leave the range or never close."""
    value, moving = birth.p[span.index], True
    with suppress(Lost):
        problem, node = _first(birth, span)
        length = least = float(np.linalg.norm(problem.swing(node.z)))
        last_moved = node.z[-2]
        for _ in range(_MOST_STEPS):
            problem, before = problem.remeshed(node)
            # A longer step could pass through a Hopf point, and back along the same cycles.
            swing = problem.swing(before.z)
            size = float(np.linalg.norm(swing))
            shrinking = swing @ before.tangent[:-2] < 0
            node, length, ended = step(problem, before, min(length, size / (1 + shrinking)))
            if problem.roughness(node.z).max() > _ROUGHEST:
                break
            yield problem, before, node
            value, moving = node.z[-1], abs(node.tangent[-1]) > _UNFINISHED
            last_moved = node.z[-2] if abs(node.tangent[-1]) > _FLAT else last_moved
            endless = node.z[-2] - last_moved > np.log(_FLAT_GROWTH) and node.tangent[-2] > 0.5
            if ended or endless or (shrinking and size < 2 * least):
                return
            too_deep = np.any(problem.orbit(node.z)[:, birth.face.positive] < _DEEPEST)
            if too_deep or node.z[-2] > np.log(_LONGEST_PERIOD * birth.period):
                break
    if moving:
        warnings.warn(
            f"The cycles born at {birth.p[span.index]:.6g} could not be followed past "
            f"{value:.6g}, so any folds of theirs beyond that are missing.",
            RuntimeWarning,
            stacklevel=2,
        )


def _fold_between(problem: Orbits, a: Node, b: Node) -> Node | None:
    """A fold needs a multiplier to pass 1 as well, since a nearly still parameter wobbles."""
    flat = max(abs(a.tangent[-1]), abs(b.tangent[-1])) < _FLAT
    if not flat and a.tangent[-1] * b.tangent[-1] > 0:
        return None
    a = advance(problem, a, 0.0)
    ends = [problem.multipliers(node.z) for node in (a, b)]
    above = [np.sum((each.imag == 0) & (each.real > 1)) for each in ends]
    growing = [np.sum(np.abs(each) > 1) for each in ends]
    if (above[0] - above[1]) % 2 == 0 or growing[0] == growing[1]:
        return None
    if max(np.abs(each - 1).min() for each in ends) < _NEUTRAL:
        return None
    if flat:
        # In a canard explosion, the parameter turns by less than rounding can show. The
        # multiplier must then decide alone, and only in the plane is it exact enough for that.
        return b if problem.face.n == 2 else None
    return locate(problem, a, b, lambda node: float(node.tangent[-1]))


def _describe(problem: Orbits, z: np.ndarray) -> Cycle:
    face, x, fine = problem.face, problem.sample(z), problem.sample(z, _FINE)
    stable = np.all(np.abs(problem.multipliers(z)) < 1)
    if face.absent.any():
        jacobian = face.subject.derivatives.first(face.point(x, problem.params(z)))[1]
        stable &= np.all(problem.mean(jacobian.diagonal(axis1=1, axis2=2)[:, face.absent]) < 0)
    figures = face.state(np.array([problem.mean(x), fine.min(axis=0), fine.max(axis=0)]))
    return Cycle(float(z[-1]), float(np.exp(z[-2])), bool(stable), *figures)
