"""What kind of bifurcation a point is, from the second and third derivatives there."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import root

from sweep._analysis.continuation import Lost, Span
from sweep._analysis.faces import Face

_CANCELLED = 1e-9
"""A Lyapunov coefficient that is this small a share of its terms has no sign."""
_NO_QUADRATIC, _NO_CUBIC, _SOLVED, _NEARBY = 1e-7, 1e-12, 1e-9, 1e-2
_RANK_MARGIN = 30


class Hopf(NamedTuple):
    omega: float
    l1: float
    criticality: str
    mode: np.ndarray


def form_on(face: Face, x: np.ndarray, p: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
    whole = np.zeros((len(vectors), len(face.absent)), complex)
    whole[:, face.free] = vectors
    return face.derivatives.form(face.point(x, p), *whole)[face.free]


def hopf(face: Face, x: np.ndarray, p: np.ndarray, omega: float) -> Hopf:
    """The Hopf or Neimark-Sacker point of the pair that turns at about `omega`.

    By the formulas in Kuznetsov, Elements of Applied Bifurcation Theory, with |q| = 1.
    """
    try:
        if lags := face.subject.lags:
            omega, q, terms = lags.resonance(face.point(x, p), face.free, omega)
        else:
            omega, q, terms = _resonance(face, x, p, omega)
    except np.linalg.LinAlgError:
        return Hopf(omega, np.nan, "degenerate", np.full(face.n, np.nan))
    terms *= face.subject.steady.lyapunov_factor(omega)
    total = terms.sum().real
    criticality = "subcritical" if total > 0 else "supercritical"
    if not abs(total) > _CANCELLED * np.abs(terms).sum():
        criticality = "degenerate"
    return Hopf(omega, float(total / 2), criticality, q)


def _resonance(
    face: Face, x: np.ndarray, p: np.ndarray, omega: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The frequency, the mode, and the terms of the resonant cubic."""
    matrix, form = face.field(x, p)[1][:, : face.n], partial(form_on, face, x, p)
    values, vectors = np.linalg.eig(matrix)
    steady = face.subject.steady
    exponents = steady.exponents(values.astype(complex))
    k = np.argmin(np.abs(exponents - 1j * omega))
    omega, q = float(exponents[k].imag), vectors[:, k]
    doubled = steady.values(np.array(2j * omega))
    try:
        left = np.linalg.inv(vectors)[k]
        shift = np.linalg.solve(matrix, form(q, q.conj()))
        harmonic = np.linalg.solve(doubled * np.eye(face.n) - matrix, form(q, q))
    except np.linalg.LinAlgError:
        return omega, q, np.full(1, np.nan, complex)
    terms = form(q, q, q.conj()), -2 * form(q, shift), form(q.conj(), harmonic)
    return omega, q, np.array(terms) @ left


def branch_point(face: Face, x: np.ndarray, p: np.ndarray, span: Span, within: float) -> np.ndarray:
    """The states and the parameter where two branches cross, by Moore's regular system."""
    n, near = face.n, np.r_[x, p[span.index]]
    weights = np.r_[face.weights(x), span.weight(near[-1])]

    def linear(shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, moved = near + shift * weights, p.copy()
        moved[span.index] = z[-1]
        f, jacobian = face.rates(z[:n], moved, [span.index])
        return f, jacobian * weights

    # At the point itself a whole row may vanish, so rows are sized a little way off.
    off = linear(_NEARBY * np.cos(1.0 + np.arange(n + 1)))[1]
    unit = np.fmax(np.abs(off), np.abs(here := linear(np.zeros(n + 1))[1])).max(axis=1)
    if not (np.all(unit > 0) and np.isfinite(here).all()):
        raise Lost
    lefts, values, _ = np.linalg.svd(here / unit[:, None])
    # At a fold the matrix is too far from losing its rank, and the solver would only hunt about.
    if values[-1] > _RANK_MARGIN * within / _NEARBY * np.abs((off - here) / unit[:, None]).max():
        raise Lost

    def equations(unknowns: np.ndarray) -> np.ndarray:
        f, jacobian = linear(unknowns[: n + 1] - 1)
        left = unknowns[n + 1 : -1]
        return np.r_[f / unit + (unknowns[-1] - 1) * left, left / unit @ jacobian, left @ left - 1]

    # Unknowns are offset by one, because the solver's differences are relative to their values.
    found = root(equations, np.r_[np.ones(n + 1), lefts[:, -1], 1.0], tol=1e-14)
    shift = found.x[: n + 1] - 1
    if not (np.abs(np.r_[found.fun, found.x[-1] - 1]).max() < _SOLVED and max(abs(shift)) < within):
        raise Lost
    return near + shift * weights


def crossing_kind(face: Face, state: np.ndarray, p: np.ndarray, span: Span) -> str:
    """A pitchfork has a cubic term along its null vector, and no quadratic one."""
    whole = Face(face.subject, np.zeros(len(state), bool), face.slide)
    n, weights = whole.n, np.where(state == 0, face.subject.size, whole.weights(state))
    jacobian = whole.field(state, p)[1]
    matrix = jacobian[:, :n] * weights / weights[:, None]
    if not np.isfinite(matrix).all():
        return "transcritical"
    lefts, values, rights = np.linalg.svd(matrix)
    left, null = lefts[:, -1] / weights, rights[-1] * weights
    inverse = (rights[:-1].T / values[:-1]) @ lefts[:, :-1].T * weights[:, None] / weights
    form = partial(face.derivatives.form, np.r_[state, p])
    along = np.r_[-inverse @ jacobian[:, n + span.index], np.eye(len(p))[span.index]]
    unfolding = abs(left @ form(null, along)) * span.weight(p[span.index])
    square = form(null, null)
    cubic = abs(left @ (form(null, null, null) - 3 * form(null, inverse @ square)))
    flat = abs(left @ square) < _NO_QUADRATIC * min(unfolding, cubic)
    return "pitchfork" if flat and cubic > _NO_CUBIC * unfolding else "transcritical"
