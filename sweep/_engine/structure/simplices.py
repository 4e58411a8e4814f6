"""Frequencies: states that sum to one, and keep doing so only because they started so.

Off their simplex the sum is not conserved, and if the simplex repels, rounding grows until the
trajectory leaves it. There the equations are shown the frequencies divided by their sum, which
makes the sum a conserved total and changes nothing on the simplex.
"""

import itertools
from typing import Any

import numpy as np

from sweep._arrays import Flags, Floats, States
from sweep._engine.structure import probe
from sweep._engine.system.equations import Equations, Function, Scalars

Simplex = tuple[int, ...]
_MOST_COMBINED = 8
"""With more states, only those that follow each other are tried together."""
_ROUNDING = 1e-12
_OFF = 1e-3


def candidates(equations: Equations, samples: probe.Samples) -> list[Simplex]:
    """The sets of states whose sum stays at one, at any of the samples' parameters."""
    n = equations.states
    sets: list[Simplex] = [tuple(range(a, b + 1)) for a, b in itertools.combinations(range(n), 2)]
    if n <= _MOST_COMBINED:
        sets = [s for size in range(2, n + 1) for s in itertools.combinations(range(n), size)]
    can_be = (samples.starts.min(axis=1) <= 1) & (samples.starts.max(axis=1) >= 0)
    sets = [each for each in sets if can_be[list(each)].all()]
    if not sets:
        return []
    columns = np.linspace(0, probe.SAMPLES - 1, 4).astype(int)
    members = np.zeros((n, len(sets)), bool)
    for column, each in zip(members.T, sets, strict=True):
        column[list(each)] = True
    members = members.repeat(len(columns), axis=1)
    params, starts = samples.params[:, columns], np.tile(samples.starts[:, columns], len(sets))
    x = np.where(starts == 0, 1.0, starts) * np.random.default_rng(0).uniform(0.5, 1, starts.shape)
    holds = _stays(equations, members, x, params).reshape(len(sets), -1).any(axis=1)
    return list(itertools.compress(sets, np.ravel(holds)))


def must_hold(
    equations: Equations, simplex: Simplex, params: list[Floats], starts: States
) -> Flags:
    """The points that start on the simplex, where it is invariant but not surely attracting."""
    own = starts[list(simplex)]
    on = (np.abs(own.sum(axis=0) - 1) < _ROUNDING) & (own >= 0).all(axis=0)
    if not on.any():
        return on
    members, size = np.isin(np.arange(len(starts)), simplex)[:, None], len(simplex)
    table, x = probe.table(params, len(on))[:, on], np.where(starts == 0, 1.0, starts)[:, on]
    stays, repels = np.ones(on.sum(), bool), np.zeros(on.sum(), bool)
    inside = np.random.default_rng(0).uniform(0.1, 1, (3, size))
    for shares in (*inside, *(np.eye(size) + 0.02)):
        x[list(simplex)] = shares[:, None]
        stays &= _stays(equations, members, x, table)
        rate, scale = _rate_of_sum(equations, members, x, table, 1 + _OFF)
        repels |= rate > _ROUNDING * scale
    on[on.copy()] = stays & repels
    return on


def _stays(equations: Equations, members: Flags, x: States, params: Floats) -> Flags:
    rate, scale = _rate_of_sum(equations, members, x, params, 1.0)
    return np.abs(rate) <= 100 * _ROUNDING * scale


def _rate_of_sum(
    equations: Equations, members: Flags, x: States, params: Floats, total: float
) -> tuple[Floats, Floats]:
    x = np.where(members, total * np.abs(x) / np.abs(x * members).sum(axis=0), x)
    f = np.where(members, probe.evaluate(equations, np.full(x.shape[1], 0.37), x, params)[0], 0.0)
    return f.sum(axis=0), np.abs(f).sum(axis=0)


def held_on(function: Function, simplices: tuple[Simplex, ...]) -> Function:
    def held(t: Any, x: Scalars, params: Scalars) -> Scalars:
        sums = {i: sum(x[j] for j in simplex) for simplex in simplices for i in simplex}
        f = function(
            t, [value / sums[i] if i in sums else value for i, value in enumerate(x)], params
        )
        return [value * sums[i] if i in sums else value for i, value in enumerate(f)]

    return held
