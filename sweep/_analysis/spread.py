"""Well-spread starts round a point's own start and attractor.

Arrays are (state, point, start). Every point uses the same seeded pattern at its own scale.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import qmc

from sweep._engine.kernels import Kernels
from sweep._engine.structure import probe
from sweep._engine.verdicts import Verdicts

BELOW, ABOVE = 30.0, 10.0
"""A state's size is spread by these factors beyond its start and its attractor's peak."""
_MOST_DECADES = 6
"""A start of 1e-200 would otherwise put nearly every other start beside zero too."""
_NOISE = 1e-9
"""A state that starts at zero and stays under this share of the largest has no size of its own."""
_PROJECTIONS, _TOTAL_KEPT = 60, 1e-12


@cache
def pattern(states: int, count: int) -> np.ndarray:
    """(state, 1, start): a scrambled Sobol sequence. A longer one begins with the shorter."""
    sobol = qmc.Sobol(states, rng=np.random.default_rng(0))
    return sobol.random_base2(int(np.ceil(np.log2(count))))[:count].T[:, None]


@dataclass(frozen=True)
class Region:
    """Where the starts of each point may lie."""

    start: np.ndarray
    low: np.ndarray
    size: np.ndarray
    signed: np.ndarray
    """The states that are tried on both sides of zero."""
    seen_negative: np.ndarray
    totals: np.ndarray | None
    """(point, total, state): the weights of the conserved totals."""

    @classmethod
    def of(
        cls, kernels: Kernels, swept: np.ndarray, start: np.ndarray, given: Verdicts
    ) -> "Region":
        system = kernels.system
        peak = np.nan_to_num(np.fmax(np.abs(given.state_min), np.abs(given.state_max)))
        size = np.maximum(np.abs(start), peak)
        largest = size.max(axis=0)
        unknown = (start == 0) & (size <= _NOISE * largest * ~system.is_positive[:, None])
        size = np.where(unknown, np.where(largest > 0, largest, 1.0), size)
        low = np.minimum(np.where(start != 0, np.abs(start), size), np.where(peak > 0, peak, size))
        low = np.maximum(low, size / 10.0**_MOST_DECADES)
        negative = (start < 0) | (given.state_min < -_NOISE * size)
        # Beside populations or in a total, a state is an amount, and a negative one means nothing.
        amounts = any(system.populations) or system.conserved > 0
        signed = ~system.is_positive[:, None] & (negative | (not amounts))
        # Such a state often starts or rests at zero, which says nothing of its scale.
        low = np.where(signed, size, low)
        totals = _totals(kernels, swept, size) if system.conserved else None
        parts = (part[..., None] for part in (start, low, size, signed, negative))
        return cls(*parts, totals)  # type: ignore[call-arg]

    def spread(self, count: int, wider: float = 1.0) -> np.ndarray:
        """`count` starts, log-uniform in the size of each state."""
        unit = pattern(len(self.size), count)
        unit = np.where(self.signed, 2 * unit - 1, unit)
        low, high = self.low / (BELOW * wider), self.size * ABOVE * wider
        return self.with_totals(np.copysign(low * (high / low) ** np.abs(unit), unit))

    def with_totals(self, x: np.ndarray) -> np.ndarray:
        """`x`, moved to the totals of the given start, since other totals are another system.

        Non-negative states are moved by factors, which keeps them so.
        """
        if self.totals is None:
            return x
        weights = self.totals[:, None]
        start, size, signed, moved = (
            np.moveaxis(part, 0, -1) for part in (self.start, self.size, self.signed, x)
        )
        for _ in range(_PROJECTIONS):
            miss = (weights * (start - moved)[:, :, None]).sum(axis=-1)[..., None]
            reach = np.where(signed, size, moved)
            matrix = np.nan_to_num((weights * reach[:, :, None]) @ weights.swapaxes(-1, -2))
            step = (weights * (np.linalg.pinv(matrix) @ miss)).sum(axis=-2)
            step /= np.maximum(1, np.abs(step).max(axis=-1, keepdims=True))
            moved = np.where(signed, moved + step * size, moved * np.exp(step))
        kept = np.abs(miss[..., 0]) <= _TOTAL_KEPT * (np.abs(weights) * size[:, :, None]).sum(-1)
        return np.moveaxis(np.where(kept.all(axis=-1, keepdims=True), moved, start), -1, 0)


def _totals(kernels: Kernels, swept: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Weights that cancel the field everywhere. They may depend on the point's parameters."""
    system = kernels.system
    factors = 4 ** (pattern(system.size, probe.SAMPLES)[:, 0] - 1)
    times = np.linspace(0, 7, probe.SAMPLES)
    params = np.repeat(kernels.params[:, None], probe.SAMPLES, axis=1)
    totals = np.empty((size.shape[-1], system.conserved, system.size))
    for point in range(size.shape[-1]):
        params[list(system.swept)] = swept[:, point, None]
        x = size[:, point, None] * factors
        f = probe.evaluate(system.clock.equations, times, x, params)[0]
        f = np.where(np.isfinite(f).all(axis=0), f, 0.0)
        unit = np.abs(f).max(axis=1, keepdims=True)
        unit[unit == 0] = 1.0
        weights = (np.linalg.svd(f / unit)[0][:, -system.conserved :] / unit).T
        totals[point] = weights / (np.abs(weights) * size[:, point]).sum(axis=1, keepdims=True)
    return totals
