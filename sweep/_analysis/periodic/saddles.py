"""The saddles that a cycle of long period creeps past.

A cycle that ends in a homoclinic or heteroclinic orbit spends ever more of its period beside
them. Its distance from the limit falls exponentially with that time, so a long cycle stands for
the connecting orbit itself.
"""

from typing import NamedTuple

import numpy as np

from sweep._analysis.continuation import Lost
from sweep._analysis.periodic.collocation import Orbits

_ITERATIONS, _SOLVED = 20, 1e-9
_BESIDE, _TOUCHING, _SAME = 0.1, 1e-2, 1e-4
"""Distances, as shares of the cycle's extent."""
_GROWING = 0.02
"""A saddle is part of the limit if it takes this share of the growth in the period."""


class Passage(NamedTuple):
    saddle: np.ndarray
    time: float
    """That the cycle spends beside the saddle."""
    depth: float
    """The e-folds by which it comes closer in that time."""


def extent(x: np.ndarray) -> np.ndarray:
    return np.ptp(x, axis=0) + _SOLVED * np.abs(x).max(axis=0) + np.finfo(float).tiny


def distance(problem: Orbits, z: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Of each Gauss point from a state, as a share of the cycle's extent."""
    x = problem.sample(z)
    return np.linalg.norm((x - state) / extent(x), axis=1)


def passage(problem: Orbits, z: np.ndarray, near: np.ndarray) -> Passage:
    """Past the saddle that Newton's method reaches from `near`."""
    face, p, x = problem.face, problem.params(z), problem.sample(z)
    unit = extent(x)
    for _ in range(_ITERATIONS):
        f, jacobian = face.field(near, p, [])
        try:
            step = np.linalg.solve(jacobian, f)
        except np.linalg.LinAlgError:
            break
        near = near - step
        if np.abs(step / unit).max() < _SOLVED:
            if not (rates := np.linalg.eigvals(jacobian).real).min() < 0 < rates.max():
                break
            beside = np.exp(-(((x - near) / (_BESIDE * unit)) ** 2).sum(axis=1))
            time = problem.period(z) * float(problem.mesh.quadrature @ beside)
            depth = time / (1 / rates[rates > 0].min() - 1 / rates[rates < 0].max())
            return Passage(np.where(np.abs(near) < _SOLVED * unit, 0.0, near), time, depth)
    raise Lost


def in_the_limit(
    problem: Orbits, z: np.ndarray, shorter: Orbits, earlier: np.ndarray
) -> list[np.ndarray]:
    """The saddles that the family runs into, judged by an earlier cycle. The largest is first."""
    x = problem.sample(z)
    speed = np.linalg.norm(problem.face.field(x, problem.params(z))[0] / extent(x), axis=1)
    slowest = np.flatnonzero((speed <= np.roll(speed, 1)) & (speed < np.roll(speed, -1)))
    growth, found = problem.period(z) - shorter.period(earlier), list[np.ndarray]()
    for near in x[slowest]:
        try:
            now = passage(problem, z, near)
            before = passage(shorter, earlier, now.saddle)
        except Lost:
            continue
        if (
            distance(problem, z, now.saddle).min() < _TOUCHING
            and now.time - before.time > _GROWING * growth
            and all(np.abs((now.saddle - other) / extent(x)).max() > _SAME for other in found)
        ):
            found.append(now.saddle)
    return sorted(found, key=lambda saddle: -np.linalg.norm(saddle / extent(x)))
