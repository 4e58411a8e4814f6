"""Count wrong labels, giving a peer the best thresholds in hindsight."""

import itertools
from pathlib import Path

import numpy as np
import peers
from planes import CHAOS, CYCLE, EXTINCTION, PLANES, SINK, UNSURE, Plane, stored_labels

_LEVELS = 10 ** np.arange(-12, 1.01, 0.25)
_EXPONENTS = np.r_[np.arange(0, 0.01, 0.00025), np.inf]
_REFERENCE_HORIZON = 200_000
_CHAOTIC_LABELS = Path(__file__).with_name("hastings_powell_labels.txt")
"""Kept because they take minutes. Delete the file to have them computed again."""


def reference_labels(name: str) -> np.ndarray:
    """Stored brute-force labels or, on the chaotic plane, those that two long runs agree on."""
    plane = PLANES[name]
    if not plane.chaotic:
        return stored_labels(name)
    if not _CHAOTIC_LABELS.exists():
        np.savetxt(_CHAOTIC_LABELS, _long_run_labels(plane).reshape(plane.marked_size, -1), "%2d")
    return np.loadtxt(_CHAOTIC_LABELS, int).ravel()


def _long_run_labels(plane: Plane) -> np.ndarray:
    integrate = peers.numba(plane, rtol=1e-9, atol=1e-30)
    runs = [integrate(plane.points(plane.marked_size), k * _REFERENCE_HORIZON) for k in (0.5, 1)]
    labels = [
        _threshold(plane, run, *limits)
        for run in runs
        for limits in ((1e-9, 1e-6, 2e-4), (1e-4, 1e-3, 1e-3))
    ]
    return np.where(np.ptp(labels, axis=0) == 0, labels[0], UNSURE)


def _threshold(
    plane: Plane, tails: peers.Tails, rare: float, swing: float, exponent: float
) -> np.ndarray:
    is_population = [name in plane.populations for name in plane.equations]
    lost = ~np.all(tails.high[:, is_population] > rare, axis=1)
    swings = np.max(tails.high - tails.low, axis=1) > swing
    return np.select(
        [lost, swings & (tails.exponent > exponent), swings], [EXTINCTION, CHAOS, CYCLE], SINK
    )


def wrong_share(labels: np.ndarray, reference: np.ndarray) -> float:
    return float(np.mean((labels != reference)[reference != UNSURE]))


def fewest_wrong(plane: Plane, tails: peers.Tails, reference: np.ndarray) -> float:
    limits = itertools.product(_LEVELS[::2], _LEVELS, _EXPONENTS if plane.chaotic else [np.inf])
    return min(wrong_share(_threshold(plane, tails, *each), reference) for each in limits)
