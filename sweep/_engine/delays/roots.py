"""The rightmost roots of a characteristic equation, det(s - A - sum of B exp(-s tau)) = 0.

Chebyshev collocation of the linearised equation gives the roots near zero (Breda, Maset and
Vermiglio 2005), and Newton's method on the determinant polishes them. A long delay may have its
rightmost root hundreds of turns up the imaginary axis. So the same small collocation is repeated
about shifts up that axis, as far as a root to the right of those found could lie.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from sweep._arrays import Floats


class _Mesh(NamedTuple):
    nodes: int
    reach: float
    """It finds the roots whose size, times the longest delay, is within this."""


_COARSE, _FINE = _Mesh(6, 4.5), _Mesh(10, 8.0)
_USUAL_SHIFTS, _MOST_SHIFTS = 512, 4096
_AT_ONCE = 2**21
"""Numbers in the matrices of one call of LAPACK."""
_ITERATIONS, _CONVERGED, _FOUND, _SAME = 16, 1e-9, 1e-6, 1e-7
_NEGLIGIBLE = 1e-4
"""A delay this short beside the fastest rate only nudges the roots that there are without it."""


class Linear(NamedTuple):
    """Linearised delay equations. Each array has the points on its first axis."""

    present: Floats
    """(point, state, state)"""
    earlier: Floats
    """(point, delay, state, state)"""
    delays: Floats
    """(point, delay)"""

    def take(self, points: np.ndarray) -> "Linear":
        return Linear(*(part[points] for part in self))

    @property
    def rate(self) -> Floats:
        """Roughly the fastest, whatever the units of each state."""
        sizes = np.abs(self.present) + np.abs(self.earlier).sum(axis=1)
        return np.sqrt((sizes * sizes.swapaxes(1, 2)).sum(axis=(1, 2)))

    def characteristic(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The characteristic matrix at one s for each point, and its derivative."""
        eye, fading = np.eye(self.present.shape[-1]), np.exp(-s[:, None] * self.delays)
        matrix = s[:, None, None] * eye - self.present - _summed(fading, self.earlier)
        return matrix, eye + _summed(fading * self.delays, self.earlier)


def _summed(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return (factors[..., None, None] * matrices).sum(axis=1)


@np.errstate(all="ignore")
def rightmost(linear: Linear, count: int, fewest_shifts: int = 0) -> np.ndarray:
    """(point, order), by falling real part, with one root of each pair. A real part is -inf where
    there are no more roots, and NaN where too many turns would have to be searched.

    The first is sure to be found, and so are those that grow. More shifts find more of the rest.
    """
    size = len(linear.delays)
    is_finite = np.isfinite(linear.rate + linear.delays.sum(axis=1))
    linear = Linear(*(np.nan_to_num(part, posinf=0, neginf=0) for part in linear))
    longest, wanted = linear.delays.max(axis=1), count + 1
    roots, unsure = np.empty((size, count), complex), np.ones(size, bool)
    if count == 1:  # fewer nodes often do, at a third of the cost
        roots = _near_zero(linear, count, _COARSE)
        growth = np.nan_to_num(roots[:, 0].real, neginf=-1e300)
        unsure = ~(_covers(_COARSE, linear, growth) & (-growth * longest < _COARSE.reach))
    roots[unsure] = _near_zero(linear.take(unsure), count, _FINE)

    leading = np.where(np.isfinite(roots[:, 0].real), roots[:, 0].real, 0.0)
    shifts = _shifts(linear, np.minimum(leading, 0.0) if count > 1 else leading)
    if (many := ~(shifts <= _USUAL_SHIFTS)).any():  # then the sign, at least, is made sure
        least = _shifts(linear.take(many), np.maximum(leading[many], 0.0))
        shifts[many] = np.maximum(least, _USUAL_SHIFTS)
    shifts = np.maximum(shifts, fewest_shifts)
    is_known = is_finite & (shifts <= _MOST_SHIFTS)
    shifts = np.where(is_known & (longest * linear.rate > _NEGLIGIBLE), shifts, 0).astype(int)
    for number in np.unique(shifts[shifts > 0]):
        points = np.flatnonzero(shifts == number)
        turns = 2 * _FINE.reach * np.arange(1, number + 1) / longest[points, None]
        more = _collocated(linear.take(points.repeat(number)), turns.ravel(), wanted, _FINE)
        more = _leading(more.reshape(len(points), -1), 2 * wanted, linear.rate[points])
        both = np.concatenate([roots[points], polished(linear.take(points), more)], axis=1)
        roots[points] = _leading(both, count, linear.rate[points])
    return np.where(is_known[:, None], roots, np.nan)


def _near_zero(linear: Linear, count: int, mesh: _Mesh) -> np.ndarray:
    instant = np.linalg.eigvals(linear.present + linear.earlier.sum(axis=1)) + 0j
    more = np.full((len(instant), count + 1), np.nan + 0j)
    if len(slow := np.flatnonzero(linear.delays.max(axis=1) * linear.rate > _NEGLIGIBLE)):
        more[slow] = _collocated(linear.take(slow), np.zeros(len(slow)), count + 1, mesh)
    return _leading(polished(linear, np.concatenate([instant, more], axis=1)), count, linear.rate)


def _shifts(linear: Linear, growth: Floats) -> Floats:
    """How many it takes to cover all roots that grow faster, by Perron's bound on their turning."""
    reaches = _radius(_couplings(linear, growth)) * linear.delays.max(axis=1) / _FINE.reach
    return np.where(_covers(_FINE, linear, growth), 0, np.maximum(np.ceil((reaches - 1) / 2), 0))


def _covers(mesh: _Mesh, linear: Linear, growth: Floats) -> np.ndarray:
    """Whether it reaches all roots that grow faster, since further up the diagonal dominates."""
    damping = np.maximum(growth[:, None] - linear.present.diagonal(axis1=1, axis2=2), 0.0)
    least = np.hypot(damping, mesh.reach / linear.delays.max(axis=1, keepdims=True))
    return _radius(_couplings(linear, growth) / least[..., None]) < 1


def _couplings(linear: Linear, growth: Floats) -> Floats:
    """Bounds on all of the characteristic matrix but s and the present's diagonal."""
    fading = np.exp(np.minimum(-growth[:, None] * linear.delays, 200))
    sizes = np.abs(linear.present) * (1 - np.eye(linear.present.shape[-1]))
    return sizes + _summed(fading, np.abs(linear.earlier))


def _radius(matrices: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=1)


@cache
def _chebyshev(count: int) -> tuple[Floats, Floats, Floats]:
    """Nodes from 0 back to -1, their barycentric weights, and the matrix of the derivative."""
    nodes = (np.cos(np.pi * np.arange(count + 1) / count) - 1) / 2
    weights = (-1.0) ** np.arange(count + 1) * np.r_[0.5, np.ones(count - 1), 0.5]
    matrix = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1))
    return nodes, weights, matrix - np.diag(matrix.sum(axis=1))


def _collocated(linear: Linear, turn: Floats, count: int, mesh: _Mesh) -> np.ndarray:
    """The rightmost of the collocation's eigenvalues that are near enough `1j * turn` to trust."""
    n = linear.present.shape[-1]
    if len(turn) > (most := max(1, _AT_ONCE // (n * (mesh.nodes + 1)) ** 2)):
        parts = np.array_split(np.arange(len(turn)), -(-len(turn) // most))
        return np.concatenate([_collocated(linear.take(at), turn[at], count, mesh) for at in parts])
    nodes, weights, derivative = _chebyshev(mesh.nodes)
    longest = linear.delays.max(axis=1)[:, None]
    shares = weights / (-linear.delays[..., None] / longest[..., None] - nodes + 1e-300)
    shares /= shares.sum(axis=-1, keepdims=True)
    present, earlier = linear.present, linear.earlier
    if turn.any():
        present = present - 1j * turn[:, None, None] * np.eye(n)
        earlier = earlier * np.exp(-1j * turn[:, None] * linear.delays)[..., None, None]
    top = np.einsum("pkj,pkab->pajb", shares, earlier).reshape(len(turn), n, -1)
    top[..., :n] += present
    rest = np.kron(derivative[1:], np.eye(n))
    matrix = np.concatenate([top * longest[..., None], np.tile(rest, (len(turn), 1, 1))], axis=1)
    values = np.linalg.eigvals(matrix) + 0j
    # A root far to the right hardly feels the delay, so it needs no more nodes.
    trusted = (np.abs(values.imag) < 1.25 * mesh.reach) & (values.real > -2 * mesh.reach)
    values = values / longest + 1j * turn[:, None]
    values = np.where(trusted & (values.imag >= 0), values, -np.inf)
    values = np.pad(values, ((0, 0), (0, count)), constant_values=-np.inf)
    return np.take_along_axis(values, np.argsort(-values.real, axis=1)[:, :count], axis=1)


def polished(linear: Linear, guesses: np.ndarray) -> np.ndarray:
    """NaN where Newton's method finds no root."""
    s, owner = guesses.ravel().copy(), np.arange(len(guesses)).repeat(guesses.shape[1])
    floor, last = _CONVERGED * linear.rate[owner], np.full(len(s), np.inf)
    going = np.flatnonzero(np.isfinite(s) & (s.imag >= 0))
    for _ in range(_ITERATIONS):
        matrix, slope = linear.take(owner[going]).characteristic(s[going])
        usable = np.isfinite(matrix + slope).all(axis=(1, 2))
        going, matrix, slope = going[usable], matrix[usable], slope[usable]
        step, regular = np.zeros(len(going), complex), np.linalg.slogdet(matrix)[0] != 0
        step[regular] = 1 / np.linalg.solve(matrix[regular], slope[regular]).trace(axis1=1, axis2=2)
        s[going] -= step
        last[going] = np.abs(step) / (np.abs(s[going]) + floor[going] + 1e-300)
        # A guess that is sent a whole turn away was no root of the equation's own.
        strays = np.abs(step) * linear.delays[owner[going]].max(axis=1, initial=0) > np.pi
        if not len(going := going[(last[going] > _CONVERGED) & ~strays]):
            break
    turns = np.where(np.abs(s.imag) > _SAME * np.abs(s), np.abs(s.imag), 0.0)
    found = (last < _FOUND) | ((np.abs(s) < floor) & (last < np.inf))
    s = np.where(np.abs(s) < floor, 0.0, s.real + 1j * turns)
    return np.where(found, s, np.nan).reshape(guesses.shape)


def _leading(roots: np.ndarray, count: int, rate: Floats) -> np.ndarray:
    """The first few by falling real part, each once."""

    def in_order(roots: np.ndarray) -> np.ndarray:
        return np.take_along_axis(roots, np.argsort(-roots.real, axis=1, kind="stable"), axis=1)

    roots = in_order(np.where(np.isfinite(roots), roots, -np.inf))[:, : 8 * count]
    near = _SAME * (np.abs(roots[..., None]) + _CONVERGED * rate[:, None, None])
    repeated = np.tril(np.abs(roots[..., None] - roots[:, None]) <= near, -1).any(axis=-1)
    roots = np.pad(
        np.where(repeated, -np.inf, roots), ((0, 0), (0, count)), constant_values=-np.inf
    )
    return in_order(roots)[:, :count]
