"""The peer for a discrete model: a numba loop with a Lyapunov exponent, and the labels it gives."""

import itertools
from functools import cache

import numpy as np
from planes import CHAOS, CYCLE, EXTINCTION, SINK, UNSURE

JOB, SIZE, MARKED_SIZE = "discrete_fear", 1000, 150
SPANS = {"k": (0.0, 4.0), "r": (0.2, 6.0)}
ITERATIONS = (250, 1000, 4000, 16_000, 64_000)
_REFERENCE_ITERATIONS = 400_000
_D, _A, _P, _C, _M, _BETA = 0.1, 1.0, 0.2, 0.5, 0.3, 1.0
_CLOSED = -1.0
_BLOCK = 8
"""Iterations between logarithms."""


def axes(size: int) -> dict[str, np.ndarray]:
    return {name: np.linspace(*span, size) for name, span in SPANS.items()}


def points(size: int) -> np.ndarray:
    return np.stack(np.meshgrid(*axes(size).values(), indexing="ij"), -1).reshape(-1, 2)


@cache
def loop():
    """(points, iterations) to the prey's least and greatest logarithm and the exponent.

    It iterates logarithms, since some of the chaos here has troughs that underflow. It stops as
    soon as the orbit repeats, and takes the exponent's tangent along only after the first quarter.
    """
    import numba

    @numba.njit(fastmath=True, error_model="numpy")
    def iterate(points, iterations):
        results = np.empty((3, len(points)))
        for i in range(len(points)):
            k, r = points[i]
            u, v, du, dv = 0.0, np.log(0.5), 0.8, 0.6
            low, high, growth, blocks = 1e300, -1e300, 0.0, 0
            mark_u, mark_v, next_mark, closed = u, v, 1, False
            for block in range(1, iterations // _BLOCK + 1):
                measuring = block * _BLOCK > iterations // 4
                for _ in range(_BLOCK):
                    x, y = np.exp(u), np.exp(v)
                    fear = 1 / (1 + k * y)
                    if measuring:
                        du, dv = (
                            du - _A * x * du - (r * k * fear * fear + _P) * y * dv,
                            dv + _C * _P * x * du - _BETA * y * dv,
                        )
                    u, v = u + r * fear - _D - _A * x - _P * y, v + _C * _P * x + _M - _BETA * y
                    low, high = min(low, u), max(high, u)
                if measuring:
                    length = np.sqrt(du * du + dv * dv) + 1e-150
                    du, dv = du / length, dv / length
                    growth, blocks = growth + np.log(length), blocks + 1
                closed = abs(u - mark_u) < 1e-10 and abs(v - mark_v) < 1e-10
                if closed or (high < -70 and u < mark_u and abs(v - mark_v) < 1e-10):
                    break
                if block == next_mark and 4 * block * _BLOCK < 3 * iterations:
                    mark_u, mark_v, next_mark = u, v, block + 1 + block // 2
                    low, high = 1e300, -1e300
            results[0, i], results[1, i] = low, high
            results[2, i] = _CLOSED if closed else growth / max(blocks * _BLOCK, 1)
        return results

    return iterate


def _labels(tails: np.ndarray, rare: float, swing: float, exponent: float) -> np.ndarray:
    swings = tails[1] - tails[0] > swing
    cases = [tails[1] <= np.log(rare), swings & (tails[2] > exponent), swings]
    return np.select(cases, [EXTINCTION, CHAOS, CYCLE], SINK)


def reference_labels(size: int) -> np.ndarray:
    """Those on which two long runs agree, whatever the thresholds. A cycle must have closed."""
    runs = [loop()(points(size), _REFERENCE_ITERATIONS // share) for share in (2, 1)]
    limits = ((1e-20, 1e-6, 1e-4), (1e-9, 1e-4, 2e-3))
    labels = [_labels(run, *each) for run in runs for each in limits]
    unfinished = (labels[0] == CYCLE) & (runs[1][2] != _CLOSED)
    return np.where((np.ptp(labels, axis=0) == 0) & ~unfinished, labels[0], UNSURE)


def fewest_wrong(tails: np.ndarray, reference: np.ndarray) -> float:
    """With the best thresholds in hindsight."""
    levels = 10.0 ** np.arange(-10, 0)
    limits = itertools.product(levels, levels, (-0.003, 0, 0.001, 0.003, 0.01))
    sure = reference != UNSURE
    return min(float(np.mean((_labels(tails, *each) != reference)[sure])) for each in limits)
