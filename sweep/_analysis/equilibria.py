"""Every equilibrium at one setting, with its type and its response to each parameter."""

from typing import NamedTuple

import numpy as np

from sweep._analysis.faces import Face, Subject
from sweep._analysis.search import relative_jacobian, search
from sweep._analysis.smoothness import Surroundings

_STARTS, _STARTS_IN_ALL, _FEWEST_STARTS = 1024, 16384, 64
_NUDGE, _DOUBLE_ROOT_NUDGE = 1e-11, 1e-7
"""A real part is taken as zero if so small a change of the states and parameters can undo it."""
_ROUNDING, _DOUBLE_ROOT, _REAL = 1e-14, 1e-5, 1e-7


class Equilibrium(NamedTuple):
    state: np.ndarray
    absent: np.ndarray
    eigenvalues: np.ndarray
    """For a discrete model, the multipliers."""
    type: str
    stable: bool
    invasion: np.ndarray
    """NaN for a state that is not absent."""
    sensitivity: np.ndarray
    """(state, parameter)"""


@np.errstate(all="ignore")
def find_equilibria(subject: Subject) -> list[Equilibrium]:
    faces, found = subject.faces(), []
    starts = int(np.clip(_STARTS_IN_ALL // len(faces), _FEWEST_STARTS, _STARTS))
    for face in faces:
        (roots,) = search(face, subject.params[None], starts - starts % _FEWEST_STARTS)
        found += [_describe(face, x, subject.params) for x in roots.x]
        if not roots.isolated:
            subject.effort.omit(
                "Some equilibria are not isolated. One row stands for each such family."
            )
    return found


def _describe(face: Face, x: np.ndarray, p: np.ndarray) -> Equilibrium:
    inner, rates = face.spectrum(x, p)
    invasion = np.full(len(face.absent), np.nan)
    invasion[face.absent] = rates
    sensitivity, double = np.zeros((len(face.absent), len(p))), False
    if not (around := Surroundings(face, x, p)).has_jacobian:
        unknown = np.full(len(inner) + len(rates), np.nan, complex)
        sensitivity[face.free], stable = np.nan, around.attracts_from_all_sides
        return Equilibrium(
            face.state(x), face.absent, unknown, "no Jacobian", stable, invasion, sensitivity
        )
    if face.n:
        matrix = relative_jacobian(face, x, p)[1]
        double = np.linalg.svd(matrix, compute_uv=False)[-1] < _DOUBLE_ROOT
    values = np.r_[inner, rates]
    nudge = np.cos(1.0 + np.arange(face.n + len(p)))
    moved = x + (_DOUBLE_ROOT_NUDGE if double else _NUDGE) * nudge[: face.n] * face.weights(x)
    nudged = np.concatenate(face.spectrum(moved, p * (1 + _NUDGE * nudge[face.n :])))
    doubt = np.nan_to_num(np.abs((nudged - values).real)) + _ROUNDING * np.abs(inner).max(initial=0)
    neutral = np.abs(values.real) <= doubt
    if face.n:
        jacobian = face.field(x, p)[1]
        square = jacobian[:, : face.n]
        if np.any(neutral[: len(inner)] & (inner.imag == 0)) or not np.linalg.slogdet(square)[0]:
            sensitivity[face.free] = np.nan
        else:
            sensitivity[face.free] = 0.0 - np.linalg.solve(square, jacobian[:, face.n :])
    steady, (within, outward) = face.subject.steady, face.eigenvalues(x, p)
    own = np.r_[face.slide.instant(face.point(x, p), within) if face.slide else within, outward]
    shown = steady.spectrum(own[np.lexsort((-own.imag, -steady.exponents(own).real))])
    leading = shown
    if lags := face.subject.lags:  # the type is that of as many roots as there are states
        shown, count = lags.shown(face.point(x, p)), len(face.absent)
        leading, values = shown[:count], values[np.argsort(-values.real)[:count]]
    # Rounding splits a repeated real eigenvalue into a pair with a tiny imaginary part.
    turns = bool(np.any(np.abs(leading.imag) > _REAL * np.abs(leading)))
    kind = "nonhyperbolic" if neutral.any() else _type_of(values, turns)
    stable = kind.startswith("stable")
    return Equilibrium(face.state(x), face.absent, shown, kind, stable, invasion, sensitivity)


def _type_of(values: np.ndarray, turns: bool) -> str:
    if np.any(values.real > 0) and np.any(values.real < 0):
        return "saddle-focus" if turns else "saddle"
    return f"{'stable' if np.all(values.real < 0) else 'unstable'} {'focus' if turns else 'node'}"
