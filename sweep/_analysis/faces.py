"""A model with some of its populations absent.

Each face of the state space is solved by itself, with growth per head as the equation of each
population that is present. An equilibrium then belongs to one face alone, and branches that meet
at a transcritical point never have to be told apart.
"""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, orth

from sweep._analysis.delayed import Lags
from sweep._analysis.derivatives import Derivatives
from sweep._analysis.effort import Effort
from sweep._analysis.sliding import Slide
from sweep._engine.kinds.steady import SteadyStates
from sweep._engine.system.system import System
from sweep._errors import InputError

RARE = 1e-100
"""Stands for an absent population, since a ratio or a root has no derivative at zero."""
_NO_FLOW = 1e-20
_MOST_COMBINED = 8
"""With more populations than this, there are too many faces to search them all."""
_SAME_TOTALS = 1e-8
_SAMPLES = 256
Linear = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Subject:
    """A model at one setting. The field of `system` is zero at its steady states."""

    system: System
    derivatives: Derivatives
    start: np.ndarray
    params: np.ndarray
    size: np.ndarray
    """Each state's typical magnitude."""
    steady: SteadyStates
    kept: np.ndarray
    """Which of the model's states `system` has. Running totals never rest, and are left out."""
    slides: tuple[Slide, ...]
    effort: Effort = field(default_factory=Effort)
    lags: Lags | None = None
    """With delays, what gives the roots that stand for the eigenvalues."""

    @classmethod
    def of(
        cls,
        system: System,
        start: np.ndarray,
        params: np.ndarray,
        steady: SteadyStates,
        kept: np.ndarray,
    ) -> "Subject":
        size = np.where(start == 0, 1.0, np.abs(start))
        surfaces = range(system.equations.surfaces if steady.has_orbits else 0)
        slides = tuple(Slide(system.equations, surface, size) for surface in surfaces)
        derivatives = Derivatives(system.equations)
        return cls(system, derivatives, start, params, size, steady, kept, slides)

    def at(self, index: int, value: float) -> "Subject":
        params = self.params.copy()
        params[index] = value
        return replace(self, params=params)

    def _nearby(self) -> np.ndarray:
        x = self.size * 2 ** np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(self.size)))
        return np.hstack([x, np.tile(self.params, (_SAMPLES, 1))])

    @cached_property
    def can_vanish(self) -> np.ndarray:
        """The populations that stay at zero once they are there."""
        found = np.array(self.system.populations)
        for i in np.flatnonzero(found):
            points = self._nearby()
            points[:, i] = RARE
            found[i] = not np.any(np.abs(self.derivatives.first(points)[0][:, i]) > _NO_FLOW)
        return found

    @cached_property
    def totals(self) -> tuple[np.ndarray, float]:
        """The weights of the conserved totals as columns, and a typical rate of the model."""
        n = len(self.size)
        if not self.system.conserved:
            return np.zeros((n, 0)), 0.0
        f, jacobian = self.derivatives.first(self._nearby())
        finite = np.isfinite(jacobian).all(axis=(1, 2))
        unit = np.abs(f[finite]).max(axis=0)
        unit[unit == 0] = 1.0
        weights = np.linalg.svd(f[finite] / unit)[2][-self.system.conserved :] / unit
        return orth(weights.T), float(np.median(np.abs(jacobian[finite, :, :n]).max(axis=(1, 2))))

    def require_fixed_totals(self, index: int, value: float) -> None:
        ours, theirs = self.totals[0], self.at(index, value).totals[0]
        if np.abs(ours @ ours.T - theirs @ theirs.T).max() > _SAME_TOTALS:
            raise InputError(
                "This model conserves a total whose weights change with the parameter. "
                "Use the total to remove one state from the equations."
            )

    def faces(self) -> list["Face"]:
        """The interior first. Each comes again for each threshold."""
        optional = np.flatnonzero(self.can_vanish)
        counts = list(range(len(optional) + 1))
        if len(optional) > _MOST_COMBINED:
            counts = [0, 1, *counts[-2:]]
            self.effort.omit(
                f"With more than {_MOST_COMBINED} populations, equilibria are sought only where "
                "at most one is absent or at most one is present."
            )
        chosen = (each for count in counts for each in itertools.combinations(optional, count))
        masks = (np.isin(np.arange(len(self.size)), each) for each in chosen)
        return [Face(self, absent, slide) for absent in masks for slide in (None, *self.slides)]


class Face:
    """`x` holds the states that are not absent, and `p` all parameters. Both may have rows.

    With a `slide`, it is the part of the face that lies on that threshold.
    """

    def __init__(self, subject: Subject, absent: np.ndarray, slide: Slide | None = None) -> None:
        self.slide, self.derivatives = slide, (slide or subject).derivatives
        self.subject, self.absent, self.free = subject, absent, np.flatnonzero(~absent)
        self.n = len(self.free)
        self.positive = subject.can_vanish[self.free]
        self.is_population = np.array(subject.system.populations)[self.free]
        self.size = subject.size[self.free]
        self._columns = [
            *self.free.tolist(),
            *range(len(absent), len(absent) + len(subject.params)),
        ]
        self._floor = np.where(self.positive, 0.0, self.size)
        self._stand_in = np.where(subject.can_vanish, RARE, 0.0)
        weights, self._rate = subject.totals
        self._totals = weights[self.free]
        self._pull = self._rate * np.linalg.pinv(self._totals.T) if weights.size else self._totals
        self._wanted = subject.start @ weights

    def point(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        # Laid out as the compiled derivatives take it, to spare a copy.
        point = np.empty((len(self.absent) + p.shape[-1], *x.shape[-2::-1])).T
        point[..., : len(self.absent)] = self._stand_in
        point[..., self.free] = x
        point[..., len(self.absent) :] = p
        return point

    def rank(self, state: int) -> int:
        """The place of an absent state among the absent ones."""
        return int(self.absent[:state].sum())

    def is_like(self, other: "Face") -> bool:
        return self.slide is other.slide and np.array_equal(self.absent, other.absent)

    def margin(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Positive where a zero of the field is an equilibrium of the model."""
        return self.slide.margin(self.point(x, p)) if self.slide else np.ones(x.shape[:-1])

    def state(self, x: np.ndarray) -> np.ndarray:
        state = np.zeros((*x.shape[:-1], len(self.absent)))
        state[..., self.free] = x
        return state

    def keeps_totals(self, x: np.ndarray) -> np.ndarray:
        scale = np.abs(self.subject.start) @ np.abs(self.subject.totals[0]) + np.abs(x) @ np.abs(
            self._totals
        )
        return np.all(np.abs(x @ self._totals - self._wanted) <= _SAME_TOTALS * scale, axis=-1)

    def field(self, x: np.ndarray, p: np.ndarray, varied: list[int] | None = None) -> Linear:
        """The field, and its Jacobian in `x` and then in all of `p`, or in those that vary."""
        f, jacobian = self.derivatives.first(self.point(x, p))
        columns = self._columns
        if varied is not None:
            columns = [*self._columns[: self.n], *(len(self.absent) + k for k in varied)]
        if self.n < len(self.absent):
            f, jacobian = f.take(self.free, -1), jacobian.take(self.free, -2)
        jacobian = jacobian[..., columns]
        if self._totals.size:
            # A pull towards the start's totals isolates solutions, and leaves them unchanged.
            f = f - (x @ self._totals - self._wanted) @ self._pull.T
            jacobian[..., : self.n] -= self._pull @ self._totals.T
        return f, jacobian

    def rates(self, x: np.ndarray, p: np.ndarray, varied: list[int] | None = None) -> Linear:
        """The same, but per head for populations. NaN where one of those is not positive."""
        f, jacobian = self.field(x, p, varied)
        heads = np.where(self.positive, np.where(x > 0, x, np.nan), 1.0)
        f = f / heads
        np.einsum("...ii->...i", jacobian[..., : self.n])[...] -= f * self.positive
        return f, jacobian / heads[..., None]

    def weights(self, x: np.ndarray) -> np.ndarray:
        """What a change in each state is measured against."""
        return np.abs(x) + self._floor

    def eigenvalues(self, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the field within the face, and those that lead out of it."""
        if lags := self.subject.lags:
            return lags.eigenvalues(self.point(x, p), self.absent)
        whole = self.derivatives.first(self.point(x, p))[1]
        inner = whole[..., self.free[:, None], self.free]
        if self._totals.size and self.n:
            basis = null_space(self._totals.T, _SAME_TOTALS)
            inner = basis.T @ inner @ basis
        values = np.full(inner.shape[:-1], np.nan, complex)
        if np.isfinite(inner).all():
            values = np.linalg.eigvals(inner).astype(complex)
        invasion = whole.diagonal(axis1=-2, axis2=-1)[..., self.absent]
        return values, np.where(np.abs(invasion) > 1 / _NO_FLOW, invasion * np.inf, invasion)

    def spectrum(self, x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The exponents within the face, leading first, and the absent ones' invasion rates."""
        values, invasion = map(self.subject.steady.exponents, self.eigenvalues(x, p))
        values = np.sort(values)[::-1]
        if self.subject.system.ratio_dependent and len(invasion) > 1:
            # Where the field is 0/0, a rate depends on the direction of approach.
            at_zero = self.derivatives.first(np.r_[self.state(x), p])[0]
            invasion = np.where(np.isfinite(at_zero[self.absent]), invasion, np.nan)
        return values, invasion
