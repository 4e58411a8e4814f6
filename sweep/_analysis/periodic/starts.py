"""The first cycle of a family: at a Hopf point, from a trajectory, or off another family."""

from contextlib import suppress

import numpy as np
from scipy.integrate import solve_ivp

from sweep._analysis.bifurcations import Point
from sweep._analysis.continuation import Lost, Node, Span, Step, advance, node_along
from sweep._analysis.periodic.collocation import Orbits
from sweep._analysis.periodic.mesh import FEWEST_PIECES, MOST_PIECES, Mesh
from sweep._analysis.periodic.reached import Reached

FIRST_SWING = 2e-3
_NEUTRAL, _REPEATED, _PRIMES = 1e-6, 1e-4, (2, 3, 5, 7, 11, 13)
_RTOL, _STEPS_PER_PIECE, _LOG_FLOOR = 1e-8, 4, -600.0
_SWINGS = FIRST_SWING * np.array([1, 0.1, 0.01, 5])
"""The first steps along a new family that are tried, in turn."""


def at_hopf(birth: Point, span: Span) -> Step[Orbits]:
    assert birth.hopf is not None
    face, mesh = birth.face, Mesh(np.linspace(0, 1, FEWEST_PIECES + 1))
    mode = birth.hopf.mode / np.where(face.positive, birth.x, 1.0)
    wave = (np.exp(2j * np.pi * mesh.times)[:, None] * mode).real
    rest = np.where(face.positive, np.log(birth.x), birth.x) + 0 * wave
    z = np.r_[rest.ravel(), np.log(birth.period), birth.p[span.index]]
    problem = Orbits(face, [span], mesh, rest + FIRST_SWING * wave / np.abs(wave / face.size).max())
    return _step_off(problem, node_along(problem, z, np.r_[wave.ravel(), 0, 0]))


def through(reached: Reached, span: Span) -> tuple[Orbits, np.ndarray]:
    """A rough cycle: one turn of the trajectory, on a mesh as dense as the solver's steps."""
    face, p = reached.face, reached.face.subject.params.copy()
    p[span.index] = reached.value

    def rates(_: float, w: np.ndarray) -> np.ndarray:
        return face.rates(np.where(face.positive, np.exp(np.maximum(w, _LOG_FLOOR)), w), p)[0]

    unit = np.where(face.positive, 1.0, (np.abs(reached.low) + np.abs(reached.high))[face.free])
    atol = _RTOL * np.where(face.positive, unit, unit + _RTOL * face.size)
    turn = solve_ivp(
        rates, (0, reached.period), reached.w, "LSODA", dense_output=True, rtol=_RTOL, atol=atol
    )
    if not turn.success:
        raise Lost
    pieces = 2 ** np.ceil(np.log2(len(turn.t) / _STEPS_PER_PIECE))
    mesh = Mesh.like(turn.t / reached.period, int(np.clip(pieces, FEWEST_PIECES, MOST_PIECES)))
    orbit = turn.sol(reached.period * mesh.times).T
    z = np.r_[orbit.ravel(), np.log(reached.period), reached.value]
    return Orbits(face, [span], mesh, orbit), z


def solved(problem: Orbits, z: np.ndarray) -> Step[Orbits]:
    """The cycle near `z`, which must be isolated, unlike those round a centre."""
    try:
        tangent = problem.solutions(z, weights := problem.weights(z))[1][:, 0]
    except np.linalg.LinAlgError:
        raise Lost from None
    node = advance(problem, Node(z, weights, np.copysign(1, tangent[-1]) * tangent), 0.0)
    (span,), small = problem.spans, problem.swings(node)[0][0] < _NEUTRAL
    if small or not span.low < node.z[-1] < span.high:
        raise Lost
    orbit, mesh = problem.orbit(node.z), problem.mesh
    for turns in _PRIMES:
        # A trajectory that closes in slowly may seem to come back only after several turns.
        later = mesh.at(orbit, mesh.times + 1 / turns)
        if np.all(np.abs(later - orbit) <= _REPEATED * np.ptp(orbit, axis=0).max()):
            return one_turn(problem, node, turns)
    if np.abs(problem.multipliers(node.z) - 1).min() < _NEUTRAL:
        raise Lost
    return Step(problem, node, node)


def one_turn(problem: Orbits, node: Node, turns: int) -> Step[Orbits]:
    """The cycle that this one very nearly runs round so many times."""
    edges, pieces = turns * problem.mesh.edges, max(problem.mesh.pieces // 2, FEWEST_PIECES)
    mesh = Mesh.like(np.r_[edges[edges < 1], 1], pieces)
    orbit = problem.mesh.at(problem.orbit(node.z), mesh.times / turns)
    z = np.r_[orbit.ravel(), node.z[-2] - np.log(turns), node.z[-1]]
    return solved(problem.on(mesh, orbit), z)


def doubled(problem: Orbits, node: Node) -> Step[Orbits]:
    """From a period doubling, where the cycle run twice is a branch point."""
    edges = problem.mesh.edges
    mesh = Mesh(np.r_[edges[:-1], 1 + edges] / 2)
    z, along = (
        np.r_[np.tile(each[:-2], 2), each[-2:]] for each in (node.z, node.tangent * node.weights)
    )
    z[-2] += np.log(2)
    problem = problem.on(mesh, z[:-2].reshape(-1, problem.face.n))
    # The point was solved on a finer mesh than following needs.
    coarser = Mesh(mesh.edges[:: 2 if mesh.pieces <= 2 * MOST_PIECES else 4])
    return across(*problem.moved(node_along(problem, z, along), coarser), 1)


def across(problem: Orbits, node: Node, side: int) -> Step[Orbits]:
    """From a branch point, at right angles to the family that `node` points along."""
    try:
        basis = problem.solutions(node.z, node.weights, spare=1)[1]
    except np.linalg.LinAlgError:
        raise Lost from None
    first, second = node.tangent @ basis
    direction = side * (basis @ [-second, first]) * node.weights
    return _step_off(problem, node_along(problem, node.z, direction))


def _step_off(problem: Orbits, start: Node) -> Step[Orbits]:
    for swing in _SWINGS * problem.spans[0].stride:
        with suppress(Lost):
            node = advance(problem, start, swing)
            return Step(problem, node, node)
    raise Lost
