"""The sign of an eigenvalue that is tiny beside the others, as where rates span many decades.

Its size alone cannot tell it from a bifurcation. But it has a sign if it hardly changes when the
state and the parameters are jostled by far more than their rounding.
"""

from dataclasses import replace

import numpy as np

from sweep._arrays import Floats, Numbers
from sweep._engine import thresholds as limit
from sweep._engine.equilibrium.sink import Equilibrium
from sweep._engine.kernels import Kernels
from sweep._engine.records import Integrator

_JOSTLES = 3
_STEADY = 0.01


def faint_exponent(kernels: Kernels, at: Integrator, found: Equilibrium) -> Floats:
    """The leading eigenvalue's real part, conserved totals aside. NaN if it cannot be trusted."""
    system, random = kernels.system, np.random.default_rng(0)
    absent, x = system.absent(at.w, at.peak), np.where(found.vanished, limit.TRACE, found.x)
    unsure = limit.HYPERBOLIC + found.distance

    def leading(jostle: float) -> Floats:
        def jostled(values: Floats, share: Numbers = limit.HYPERBOLIC) -> Floats:
            return values + jostle * share * (values.T * random.uniform(-1, 1, len(values))).T

        shaken = replace(kernels, params=jostled(kernels.params))
        values = shaken.eigenvalues(jostled(at.swept), at.t, jostled(x, unsure), absent)
        order = np.argsort(np.abs(values), axis=0)
        live = np.take_along_axis(values.real, order, axis=0)
        ignored = np.arange(system.size)[:, None] < system.conserved + absent.sum(axis=0)
        return np.where(ignored, -np.inf, live).max(axis=0)

    exponent = leading(0.0)
    change = np.max([np.abs(leading(1.0) - exponent) for _ in range(_JOSTLES)], axis=0)
    return np.where(change < _STEADY * np.abs(exponent), exponent, np.nan)
