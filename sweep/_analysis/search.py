"""Find the equilibria of a face by Newton's method from many starts."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sweep._analysis.faces import Face

_DECADES = (1.0, 2.0, 4.0, 8.0)
"""How far either side of a state's size the starts lie. Each width has an equal share."""
_ITERATIONS, _LONGEST_STEP, _CONVERGED = 80, 2.0, 1e-13
_POLISHING, _ARRIVING, _WANDERING_NEARBY = 8, 0.05, 16
_FARTHEST = 1e30
_RESIDUAL, _LAST_STEP = 1e-7, 1e-6
"""Loose enough for a double root. Simple roots are found to rounding."""
_NO_EFFECT = 1e-10
"""A population that changes no rate by this share is only on its way to zero or infinity."""
_ZERO, _SAME, _SINGULAR = 1e-13, 1e-5, 1e-12
_MOST_SINGULAR = 4
_SLIDING = 1e-9
"""With a smaller share in the mixture on a threshold, the equilibrium is the other side's own."""


class Roots(NamedTuple):
    x: np.ndarray
    isolated: bool
    """If not, one of `x` stands for a whole curve or surface of equilibria."""


def search(
    face: Face, settings: np.ndarray, starts: int, wandering: int = _ITERATIONS
) -> list[Roots]:
    """The equilibria at each row of parameters. After `wandering` iterations, a start that still
    turns back by long steps is given up."""
    if not face.n:
        nothing = np.zeros((1, 0))
        nothing = nothing[face.keeps_totals(nothing) & (face.slide is None)]
        return [_distinct(face, nothing, np.zeros(1, bool), p) for p in settings]
    owner = np.repeat(np.arange(len(settings)), starts)
    x = _newton(face, _spread(face, len(settings), starts), settings[owner], wandering)
    solved, singular = _judge(face, x, settings[owner])
    chosen = (solved & (owner == row) for row in range(len(settings)))
    return [
        _distinct(face, x[mine], singular[mine], p)
        for mine, p in zip(chosen, settings, strict=True)
    ]


def search_from(face: Face, x: np.ndarray, p: np.ndarray) -> Roots:
    """The equilibria that are reached from the rows of `x`."""
    settings = np.tile(p, (len(x), 1))
    x = _newton(face, x.copy(), settings, _WANDERING_NEARBY)
    solved, singular = _judge(face, x, settings)
    return _distinct(face, x[solved], singular[solved], p)


def relative_jacobian(face: Face, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates and their Jacobian in relative changes, as shares of the size of their terms."""
    rates, matrix, terms = _terms(face, x, p)
    return rates / terms, matrix / terms[..., None]


def _terms(face: Face, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rates, jacobian = face.rates(x, p)
    matrix = jacobian[..., : face.n] * face.weights(x)[..., None, :]
    by_parameter = np.abs(jacobian[..., face.n :] * p[..., None, :])
    terms = np.abs(matrix).sum(axis=-1) + np.where(by_parameter < np.inf, by_parameter, 0).sum(-1)
    return rates, matrix, np.where(terms == 0, np.finfo(float).tiny, terms)


def _spread(face: Face, settings: int, starts: int) -> np.ndarray:
    # Roberts's additive sequence. Importing scipy's Sobol sequence takes longer than a search.
    ratio = max(np.roots([1, *np.zeros(2 * face.n - 1), -1, -1]).real)
    unit = (
        2 * (np.outer(np.arange(settings * starts), ratio ** -np.arange(1, 2 * face.n + 1)) % 1) - 1
    )
    decades = np.tile(np.repeat(_DECADES, starts // len(_DECADES)), settings)[:, None]
    x = face.size * 10 ** (decades * unit[:, : face.n])
    x = np.where(face.is_population, x, np.copysign(x, unit[:, face.n :]))
    x[::starts] = np.where(face.positive, face.size, face.subject.start[face.free])
    x[1::starts] = np.where(face.positive, face.size, 0.0)
    return x


def _newton(face: Face, x: np.ndarray, p: np.ndarray, wandering: int) -> np.ndarray:
    """Populations move by factors, so they stay positive and any magnitude is within reach."""
    going, last = np.arange(len(x)), np.zeros(x.shape)
    for count in range(_ITERATIONS + _POLISHING):
        rates, matrix = face.rates(now := x[going], p[going], [])
        step = _newton_steps(rates, matrix * face.weights(now)[:, None])
        usable = np.isfinite(length := np.abs(step).max(axis=1))
        going, now, length = going[usable], now[usable], length[usable]
        step = step[usable] / np.maximum(1, length / _LONGEST_STEP)[:, None]
        x[going] = now = np.where(face.positive, now * np.exp(step), now + step * face.weights(now))
        extent = face.weights(now) / face.size
        near = np.all((extent < _FARTHEST) & (extent > 1 / _FARTHEST), axis=1)
        # A start that arrives late must not be left just short, and pass for another solution.
        onward = (count < wandering) | ((step * last[going]).sum(axis=1) > 0)
        hopeful, last[going] = (onward & (count < _ITERATIONS)) | (length < _ARRIVING), step
        going = going[near & hopeful & (length > _CONVERGED)]
        if not len(going):
            break
    return np.where(~face.positive & (np.abs(x) < _ZERO * face.size), 0.0, x)


def _newton_steps(rates: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The shortest where a matrix is singular, and NaN where one is not finite."""
    unit = np.maximum(np.einsum("kij->ki", np.abs(matrix)), np.finfo(float).tiny)[..., None]
    matrix, sides = matrix / unit, -rates[..., None] / unit
    with suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrix, sides)[..., 0]
    usable, steps = np.isfinite(unit + sides).all(axis=(1, 2)), np.full(sides.shape, np.nan)
    singular = usable & (np.linalg.slogdet(matrix)[0] == 0)
    steps[singular] = np.linalg.pinv(matrix[singular]) @ sides[singular]
    steps[usable & ~singular] = np.linalg.solve(
        *(each[usable & ~singular] for each in (matrix, sides))
    )
    return steps[..., 0]


def _judge(face: Face, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are equilibria, and which of those have a singular Jacobian."""
    rates, matrix = relative_jacobian(face, x, p)
    effect = np.abs(matrix).max(axis=1)
    solved = np.all(np.abs(rates) < _RESIDUAL, axis=1) & np.isfinite(effect).all(axis=1)
    solved &= np.all(~face.positive | (effect > _NO_EFFECT), axis=1)
    solved &= np.all(~face.is_population | (x >= 0), axis=1) & face.keeps_totals(x)
    solved &= face.margin(x, p) > _SLIDING
    # Far away, a field that only decays has underflowed to zero along with all its derivatives.
    solved &= effect.any(axis=1) | np.all(np.abs(x) <= face.size, axis=1)
    singular = np.zeros(len(x), bool)
    singular[solved] = np.linalg.svd(matrix[solved], compute_uv=False)[:, -1] < _SINGULAR
    step = np.linalg.pinv(matrix[solved], _SINGULAR**2) @ rates[solved, :, None]
    exact = np.abs(rates[solved]).max(axis=1) < _CONVERGED
    solved[solved] = (np.abs(step).max(axis=(1, 2)) < _LAST_STEP) | (singular[solved] & exact)
    # A huge term that several equations share hides their residuals, and makes them singular.
    if len(rows := np.flatnonzero(solved & singular)):
        usual = _terms(face, np.tile(face.size, (len(rows), 1)), p[rows])[2]
        solved[rows] = ~np.any(np.abs(face.rates(x[rows], p[rows])[0]) > _RESIDUAL * usual, axis=1)
    return solved, singular


def _distinct(face: Face, x: np.ndarray, singular: np.ndarray, p: np.ndarray) -> Roots:
    kept: list[int] = []
    left = np.arange(len(x))
    while len(left):
        kept.append(left[0])
        # A state's size may be far too large, and must not merge the equilibria below it.
        scale = np.abs(x[left[0]]) + np.where(face.positive, 0.0, _SAME * face.size)
        left = left[np.any(np.abs(x[left] - x[left[0]]) > _SAME * scale, axis=1)]
    # Where the equations are 0/0, as at the origin of a ratio-dependent model, there is none.
    kept = [row for row in kept if not np.isnan(face.spectrum(x[row], p)[1]).any()]
    flat = [row for row in kept if singular[row]]
    isolated = len(flat) <= _MOST_SINGULAR
    found = x[[row for row in kept if isolated or row not in flat[1:]]]
    return Roots(found[np.lexsort(found.T[::-1])] if face.n else found, isolated)
