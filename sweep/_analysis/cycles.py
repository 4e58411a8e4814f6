"""Follow the cycles that are born at Hopf points, and find their folds."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep._analysis.bifurcations import Point
from sweep._analysis.collocation import PIECES, Orbits
from sweep._analysis.continuation import Lost, Node, Span, advance, locate, node_along, step
from sweep._analysis.faces import Face

_FIRST_SWING, _MOST_STEPS = 2e-3, 1200
_LONGEST_PERIOD = 300
"""In periods at the Hopf point."""
_FLAT, _FLAT_GROWTH = 1e-6, 1.5
"""A period that grows so much while the parameter and the extent stand still has no bound."""
_ROUGHEST, _DEEPEST, _SAME_EXTENT = 0.05, -600.0, 1e-2
_CAREFUL_STEP, _NEARLY_FLAT = 0.025, 1e-4
"""Short steps while the parameter moves slowly, since that is where pairs of folds hide."""
_NEAR_HOPF, _UNFINISHED = 0.05, 1e-2
_FINE = np.linspace(0, 1, 16, endpoint=False)


class Cycle(NamedTuple):
    value: float
    period: float
    stable: bool
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class _Step(NamedTuple):
    problem: Orbits
    before: Node
    node: Node
    multipliers: np.ndarray


class Family(NamedTuple):
    face: Face
    cycles: list[Cycle]


@np.errstate(all="ignore")
def follow_cycles(points: list[Point], span: Span) -> tuple[list[Family], list[Point]]:
    """The family of cycles from each Hopf point, and the folds of all of them."""
    waiting = [point for point in points if point.hopf and point.hopf.criticality != "degenerate"]
    families, folds = [], []
    while waiting:
        birth = waiting.pop(0)
        steps, cycles = list(_steps(birth, span)), []
        turns = dict(_folds(steps))
        for k, (problem, _, node, multipliers) in enumerate(steps):
            if k in turns:
                fold = _describe(problem, turns[k].z, np.ones(1))
                x, p = fold.mean[birth.face.free], problem.params(turns[k].z)
                folds.append(Point("cycle_fold", birth.face, x, p, period=fold.period))
                cycles.append(fold)
            cycles.append(_describe(problem, node.z, multipliers))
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


def _steps(birth: Point, span: Span) -> Iterator[_Step]:
    """Neighbouring cycles, until they shrink to a point, leave the range or never close."""
    value, unfinished = birth.p[span.index], True
    with suppress(Lost):
        problem, node = _first(birth, span)
        length = least = float(np.linalg.norm(problem.swing(node.z)))
        last_moved, extent = node.z[-2], np.zeros(birth.face.n)
        for _ in range(_MOST_STEPS):
            problem, before = problem.remeshed(node)
            # A longer step could pass through a Hopf point, and back along the same cycles.
            swing = problem.swing(before.z)
            size = float(np.linalg.norm(swing))
            shrinking = swing @ before.tangent[:-2] < 0
            if (slope := abs(before.tangent[-1])) > _NEARLY_FLAT:
                length = min(length, max(_CAREFUL_STEP, slope))
            node, length, ended = step(problem, before, min(length, size / (1 + shrinking)))
            if problem.roughness(node.z).max() > _ROUGHEST:
                break
            yield _Step(problem, before, node, problem.multipliers(node.z))
            value, unfinished = node.z[-1], abs(node.tangent[-1]) > _UNFINISHED
            now = np.ptp(problem.sample(node.z), axis=0)
            if abs(node.tangent[-1]) > _FLAT or not np.allclose(now, extent, _SAME_EXTENT, 0):
                last_moved, extent = node.z[-2], now
            endless = node.z[-2] - last_moved > np.log(_FLAT_GROWTH)
            if ended or endless or (shrinking and size < 2 * least):
                return
            too_deep = np.any(problem.orbit(node.z)[:, birth.face.positive] < _DEEPEST)
            if too_deep or node.z[-2] > np.log(_LONGEST_PERIOD * birth.period):
                break
        else:
            unfinished = True
    if unfinished:
        warnings.warn(
            f"The cycles born at {birth.p[span.index]:.6g} could not be followed past "
            f"{value:.6g}, so any folds of theirs beyond that are missing.",
            RuntimeWarning,
            stacklevel=2,
        )


def _folds(steps: list[_Step]) -> Iterator[tuple[int, Node]]:
    """Each fold, by the step that passes it. The parameter must turn, and a multiplier pass 1."""
    odd = [np.sum((m.imag == 0) & (m.real > 1)) % 2 for *_, m in steps]
    slopes = np.array([each.node.tangent[-1] for each in steps])
    # A parameter that hardly moves has the sign of the error in its slope.
    for first, last in pairwise(np.flatnonzero(np.abs(slopes) > _FLAT).tolist()):
        if slopes[first] * slopes[last] > 0 or odd[first] == odd[last]:
            continue
        k = odd.index(odd[last], first)
        problem, before, fold, _ = steps[k]
        # In a canard explosion the turn is too slight to solve for, and any cycle gives its value.
        with suppress(Lost):
            before = advance(problem, before, 0.0)
            if before.tangent[-1] * fold.tangent[-1] < 0:
                fold = locate(problem, before, fold, lambda node: float(node.tangent[-1]))
        yield k, fold


def _describe(problem: Orbits, z: np.ndarray, multipliers: np.ndarray) -> Cycle:
    face, x, fine = problem.face, problem.sample(z), problem.sample(z, _FINE)
    stable = np.all(np.abs(multipliers) < 1)
    if face.absent.any():
        jacobian = face.subject.derivatives.first(face.point(x, problem.params(z)))[1]
        stable &= np.all(problem.mean(jacobian.diagonal(axis1=1, axis2=2)[:, face.absent]) < 0)
    figures = face.state(np.array([problem.mean(x), fine.min(axis=0), fine.max(axis=0)]))
    return Cycle(float(z[-1]), float(np.exp(z[-2])), bool(stable), *figures)
