"""The stability of a steady state with delays, from its characteristic equation.

Steady states are those of the model with no delay, and so are its folds and crossings. The
characteristic roots take the place of its eigenvalues. A flow has endlessly many, of which the
rightmost few are kept. A map has one for each state and each iterate that it remembers.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweep._analysis.derivatives import Derivatives
from sweep._analysis.effort import Effort
from sweep._engine.delays import roots
from sweep._engine.delays.roots import Linear
from sweep._engine.delays.system import Delays
from sweep._engine.kinds.steady import Equilibria, FixedPoints

_ROOTS = 12
_FAR = 1e3
"""A root that does not exist is put this many times further left than the fastest rate."""


@dataclass(frozen=True)
class DelayedEquilibria(Equilibria):
    has_orbits = False


@dataclass(frozen=True)
class Lags:
    """A `point` is the states that are `kept`, followed by all the parameters. It may have rows."""

    delays: Delays
    kept: np.ndarray
    steady: DelayedEquilibria | FixedPoints
    effort: Effort
    _known: dict[tuple, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def _derivatives(self) -> tuple[Derivatives, Derivatives]:
        return Derivatives(self.delays.equations), Derivatives(self.delays.times)

    def _widened(self, values: np.ndarray, fading: np.ndarray | float = 1.0) -> np.ndarray:
        """Every state and then every lag, from the states that are kept."""
        whole = np.zeros((*values.shape[:-1], len(self.kept)), values.dtype)
        whole[..., self.kept] = values
        return np.concatenate([whole, whole[..., self.delays.states] * fading], axis=-1)

    def _whole(self, point: np.ndarray) -> np.ndarray:
        n = self.kept.sum()
        return np.concatenate([self._widened(point[..., :n]), point[..., n:]], axis=-1)

    def linear(self, point: np.ndarray, states: np.ndarray) -> Linear:
        """Within some of the states. For a map it is that of the change, f(u) - u."""
        rows, size, (equations, times) = np.atleast_2d(point), len(self.kept), self._derivatives
        jacobian, chosen = equations.first(self._whole(rows))[1], np.flatnonzero(self.kept)[states]
        earlier = np.zeros((len(rows), self.delays.count, size, size))
        for k, (state, delay) in enumerate(self.delays.lags):
            earlier[:, delay, :, state] = jacobian[..., size + k]
        present = jacobian[..., :size] - np.eye(size) * isinstance(self.steady, FixedPoints)
        delays = times.first(rows[:, self.kept.sum() - 1 :])[0]
        within = ..., chosen[:, None], chosen
        return Linear(present[within], earlier[within], np.maximum(delays, 0.0))

    def values(self, point: np.ndarray, states: np.ndarray, count: int = _ROOTS) -> np.ndarray:
        """What stands for the Jacobian's eigenvalues, the leading ones first."""
        linear, rows = self.linear(point, states), point.shape[:-1]
        if not len(states):
            return np.zeros((*rows, 0), complex)
        if isinstance(self.steady, FixedPoints):
            found = _multipliers(linear) - 1
            return found.reshape(*rows, -1)[..., : 1 if count == 1 else None]
        found = self.roots(linear, count)
        if np.isnan(found).any() and np.isfinite(linear.rate).all():
            self.effort.omit("Where a delay spans thousands of turns, no stability was found.")
        if count > 1 and (found[:, -1].real > 0).any():
            self.effort.omit(f"Where over {count} roots grow, further Hopf points are left out.")
        far = -_FAR * (linear.rate + np.abs(found[:, 0]))[:, None] * (1 + np.arange(count))
        return np.where(found.real == -np.inf, far, found).reshape(*rows, -1)

    @staticmethod
    def roots(linear: Linear, count: int, shifts: int = 0) -> np.ndarray:
        """With both of each pair. Missing ones have the real part -inf."""
        upper = roots.rightmost(linear, count, shifts)
        both = np.concatenate([upper, np.where(upper.imag > 0, upper.conj(), -np.inf)], axis=1)
        return np.sort(both, axis=1)[:, ::-1][:, :count]

    def eigenvalues(self, point: np.ndarray, absent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those within a face, and the leading one of each absent population."""
        key = point.shape, point.tobytes(), absent.tobytes()
        if key not in self._known:  # a curve asks several times about each of its points
            self._known[key] = self._eigenvalues(point, absent)
        return self._known[key]

    def _eigenvalues(self, point: np.ndarray, absent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        invasion = np.zeros((*point.shape[:-1], absent.sum()))
        for k, state in enumerate(np.flatnonzero(absent)):
            invasion[..., k] = self.values(point, np.array([state]), 1)[..., 0].real
        return self.values(point, np.flatnonzero(~absent)), invasion

    def shown(self, point: np.ndarray) -> np.ndarray:
        """Those of the whole model, with NaN for a root that does not exist."""
        linear = self.linear(point, np.arange(self.kept.sum()))
        if isinstance(self.steady, FixedPoints):
            return _multipliers(linear)[0]
        found = self.roots(linear, max(_ROOTS, int(self.kept.sum())), _ROOTS)[0]
        return np.where(found.real == -np.inf, np.nan, found)

    def pair(self, point: np.ndarray, states: np.ndarray, omega: float) -> np.ndarray:
        """At each row, the value of the root that is nearest to turning at `omega`."""
        linear, near = self.linear(point, states), self.steady.values(np.array(1j * omega))
        if isinstance(self.steady, FixedPoints):
            found = _multipliers(linear) - 1
            return found[np.arange(len(found)), np.abs(found - near).argmin(axis=1)]
        return roots.polished(linear, np.full((len(linear.delays), 1), near))[:, 0]

    def resonance(
        self, point: np.ndarray, states: np.ndarray, omega: float
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """At a Hopf point: the frequency, the mode, and the terms of the resonant cubic.

        As for an ODE, but each vector also fades over each delay, and the characteristic matrix
        takes the place of the shifted Jacobian.
        """
        linear, steady, whole = self.linear(point, states), self.steady, self._whole(point)
        s = steady.exponents(self.pair(point, states, omega))[0]
        (present,), (earlier,), (delays,) = linear

        def matrix(s: complex) -> np.ndarray:
            lagging = np.tensordot(np.exp(-s * delays), earlier, 1)
            return steady.values(np.array(s)) * np.eye(len(states)) - present - lagging

        def history(vector: np.ndarray, s: complex) -> np.ndarray:
            kept = np.zeros(self.kept.sum(), complex)
            kept[states] = vector
            return self._widened(kept, np.exp(-s * delays[[lag.delay for lag in self.delays.lags]]))

        def form(*vectors: np.ndarray) -> np.ndarray:
            return self._derivatives[0].form(whole, *vectors)[self.kept][states]

        lefts, _, rights = np.linalg.svd(matrix(s))
        q, left = rights[-1].conj(), lefts[:, -1].conj()
        # By the value, which for a map is not the exponent.
        pace = np.exp(s) if isinstance(steady, FixedPoints) else 1.0
        left /= left @ (q + np.tensordot(delays * np.exp(-s * delays), earlier, 1) @ q / pace)
        mode = history(q, s)
        shift = history(np.linalg.solve(matrix(0), form(mode, mode.conj())), 0)
        harmonic = history(np.linalg.solve(matrix(2 * s), form(mode, mode)), 2 * s)
        terms = form(mode, mode, mode.conj()), 2 * form(mode, shift), form(mode.conj(), harmonic)
        return float(s.imag), q, np.array(terms) @ left


def _multipliers(linear: Linear) -> np.ndarray:
    """(row, order), largest first: the eigenvalues of the map's companion matrix."""
    (rows, n, _), ages = linear.present.shape, linear.delays[0].astype(int)
    companion = np.tile(np.eye(n * (ages.max() + 1), k=-n), (rows, 1, 1))
    companion[:, :n, :n] = linear.present + np.eye(n)
    for k, age in enumerate(ages):
        companion[:, :n, age * n : (age + 1) * n] += linear.earlier[:, k]
    found = np.linalg.eigvals(np.nan_to_num(companion)).astype(complex)
    return np.take_along_axis(found, np.lexsort((-found.imag, -np.abs(found))), axis=1)
