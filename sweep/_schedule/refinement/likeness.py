"""What points must have in common for one to be inferred from the others."""

from dataclasses import dataclass

import numpy as np

from sweep._codes import Regime

Results = dict[str, np.ndarray]

_INFERABLE = (Regime.SINK, Regime.LIMIT_CYCLE, Regime.NEUTRAL, Regime.DIVERGED)
"""Chaos and tori are riddled with periodic windows, and the rest say nothing of a neighbour."""
_ROUNDING = 1e-15
"""A sink's figure that is this small beside its scale is taken for zero."""
_SOLVER_ERRORS = 10
"""So is a mean within this many `rtol` of a range that spans zero."""
_NEUTRAL_EFOLDS = 1e-4
"""And one of a spectrum's exponents that gives fewer factors of e than this in a period."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Likeness:
    discrete: bool
    rtol: float
    scales: np.ndarray
    """Of each state. A population's is 0, since it keeps its digits however rare it is."""

    def is_figure(self, name: str, values: np.ndarray) -> bool:
        """Figures are interpolated. All else is a label or a count, and is only ever copied."""
        return values.dtype.kind == "f" and not (self.discrete and name == "period")

    def without_noise(self, results: Results) -> Results:
        """With 0 for what is zero but for the solver's error, whose sign changes at random."""
        rounding = _ROUNDING * self.scales[:, None] * (results["attractor"] == Regime.SINK)
        floors = {"state_min": rounding, "state_max": rounding}
        for of, least in (("state", rounding), ("output", 0)):
            if f"{of}_mean" in results:
                nearer_end = np.minimum(-results[f"{of}_min"], results[f"{of}_max"])
                floors[f"{of}_mean"] = np.maximum(least, _SOLVER_ERRORS * self.rtol * nearer_end)
        if "spectrum" in results:
            fastest = np.fmax.reduce(np.abs(results["spectrum"]))
            floors["spectrum"] = np.fmax(_ROUNDING * fastest, _NEUTRAL_EFOLDS / results["period"])
        return results | {
            name: np.where(np.abs(results[name]) < floor, 0.0, results[name])
            for name, floor in floors.items()
        }

    def kinds(self, results: Results) -> np.ndarray:
        """A hash of each point's labels and counts, and of its figures' signs, zeros and NaNs."""
        kinds = np.zeros(len(results["regime"]), np.uint64)
        for name in sorted(results):
            rows = results[name].reshape(-1, len(kinds))
            if self.is_figure(name, rows):
                rows = _classes(rows)
            elif rows.dtype.kind == "f":
                rows = np.nan_to_num(rows)
            for row in rows:
                kinds ^= kinds >> np.uint64(32) ^ row.astype(np.uint64)
                kinds *= _MIXER
        return kinds


def _classes(figures: np.ndarray) -> np.ndarray:
    """A number for each of NaN, 0, and the finite and the infinite of each sign."""
    up, down, finite = (
        each.view("u1") for each in (figures > 0, figures < 0, np.isfinite(figures))
    )
    return up + 2 * down + 4 * finite


def is_inferable(attractor: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce([attractor == int(regime) for regime in _INFERABLE])
