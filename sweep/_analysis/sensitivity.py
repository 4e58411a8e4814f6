"""How much each parameter matters to a figure, from its values at a sample of points."""

from collections.abc import Callable

import numpy as np
from scipy import stats

Estimator = Callable[[np.ndarray], dict[str, np.ndarray]]
"""From a column for each of some samples, to each index of each parameter."""
_RESAMPLES, _ROUNDING = 300, 1e-12


def saltelli_design(units: np.ndarray) -> np.ndarray:
    """(matrix, point, parameter): A, B, and A with each column from B. `units` holds A beside B."""
    first, second = np.split(units, 2, axis=1)
    mixed = np.where(np.eye(first.shape[1], dtype=bool)[:, None], second, first)
    return np.concatenate([[first, second], mixed])


def sobol(values: np.ndarray) -> dict[str, np.ndarray]:
    """`values` has a row for each matrix of `saltelli_design`, and a power of two of columns."""
    given = {"f_A": values[:1], "f_B": values[1:2], "f_AB": values[2:, None]}
    found = stats.sobol_indices(func={k: v.copy() for k, v in given.items()}, n=values.shape[1])
    return {"first": np.ravel(found.first_order), "total": np.ravel(found.total_order)}


def prcc(values: np.ndarray) -> dict[str, np.ndarray]:
    """`values` has the figure's row, and then each parameter's. Tied ranks are averaged."""
    ranks = stats.rankdata(values, axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    products, found = ranks @ ranks.T, []
    for k in range(1, len(ranks)):
        pair, others = [0, k], [other for other in range(1, len(ranks)) if other != k]
        across = products[np.ix_(others, pair)]
        explained = across.T @ np.linalg.pinv(products[np.ix_(others, others)]) @ across
        left = products[np.ix_(pair, pair)] - explained
        # If the others explain the whole figure, nothing is left to correlate with.
        is_left = left[0, 0] > _ROUNDING * products[0, 0]
        found.append(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]) if is_left else 0.0)
    return {"prcc": np.array(found)}


@np.errstate(all="ignore")
def with_intervals(estimator: Estimator, values: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """Each index, with the ends of its 95% interval by the percentile bootstrap."""
    random, count = np.random.default_rng(seed), values.shape[1]
    again = [estimator(values[:, random.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    columns: dict[str, np.ndarray] = {}
    for name, estimate in estimator(values).items():
        low, high = np.nanquantile([each[name] for each in again], [0.025, 0.975], axis=0)
        columns |= {name: estimate, f"{name}_low": low, f"{name}_high": high}
    return columns
