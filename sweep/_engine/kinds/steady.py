"""Which equation has a kind's steady states, and what decides their stability.

Steady states are the zeros of `equation`, and `values` are eigenvalues of its Jacobian. Each stands
for an exponent: a rate of growth as its real part, and a rate of turning as its imaginary part. So
a steady state of any kind is stable if all its exponents have negative real parts.
"""

from dataclasses import dataclass

import numpy as np

from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import Equations

_LEAST_MULTIPLIER = 1e-16
"""Keeps the exponent of a superstable point finite."""


@dataclass(frozen=True)
class Equilibria:
    """Those of a flow: f(u) = 0. Eigenvalues decide."""

    oscillation = "hopf"
    """The bifurcation at which a complex pair stops decaying."""
    fastest_turn = np.inf
    """The rate of turning at which such a pair becomes real, as it also does at zero."""
    has_orbits = True
    """Whether cycles are closed curves, which collocation can follow."""

    def equation(self, dynamics: Dynamics) -> Equations:
        return dynamics.equations

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """As the textbook gives it."""
        return values

    def exponents(self, values: np.ndarray) -> np.ndarray:
        return values

    def values(self, exponents: np.ndarray) -> np.ndarray:
        return exponents

    def pair_growth(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Zero where the exponents of two values add up to zero, and smooth as they turn real."""
        return a + b

    def frequency(self, product: float) -> float:
        """Of a pair that neither grows nor decays, from the product of its values."""
        return float(np.sqrt(max(product, 0)))

    def lyapunov_factor(self, omega: float) -> complex:
        """Scales the resonant cubic term to twice Kuznetsov's first Lyapunov coefficient."""
        return 1 / np.float64(omega)


@dataclass(frozen=True)
class FixedPoints:
    """Those of a map: f(u) - u = 0. Multipliers decide, and exponents are their logarithms."""

    oscillation = "neimark_sacker"
    fastest_turn = np.pi
    has_orbits = False

    def equation(self, dynamics: Dynamics) -> Equations:
        return dynamics.changes()

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        return 1 + values

    def exponents(self, values: np.ndarray) -> np.ndarray:
        growth = np.log(np.maximum(np.abs(1 + values), _LEAST_MULTIPLIER))
        return growth + 1j * np.angle(1 + values) if np.iscomplexobj(values) else growth

    def values(self, exponents: np.ndarray) -> np.ndarray:
        return np.expm1(exponents)

    def pair_growth(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + b + a * b

    def frequency(self, product: float) -> float:
        return float(np.arccos(np.clip(1 - product / 2, -1, 1)))

    def lyapunov_factor(self, omega: float) -> complex:
        return np.exp(-1j * omega)


SteadyStates = Equilibria | FixedPoints
