"""Planes of pulsed, switched and compartment models, against scipy restarted at each pulse."""

import itertools
import re

import numpy as np
import oracle
import pytest
from field_models import STUDIES
from helpers import names
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import sweep

WORDS = {"heaviside": lambda x: 1.0 * (x >= 0), "where": lambda a, b, c: b if a else c}
LONGEST_REPEAT = 4


def rounded_off(equations):
    """scipy cannot slide along a switch, but it can along one that is 1e-6 wide."""
    steep = r"(0.5 + 0.5*tanh(1e6*(y - c)))"
    return {name: re.sub(r"\(y > c\)", steep, text) for name, text in equations.items()}


def pieces(field, start, edges):
    """The states over each span between edges. No stage sees the far side of an edge."""
    for a, b in itertools.pairwise(edges):
        inside = lambda t, u, a=a, b=b: field(min(max(t, a + 1e-10), b - 1e-10), u)  # noqa: E731
        path = solve_ivp(
            inside,
            (a, b),
            start,
            "LSODA",
            dense_output=True,
            rtol=1e-9,
            atol=1e-14,
            first_step=1e-6,
        )
        start = path.y[:, -1]
        yield path, start


def forced_tail(field, start, period, restarts, transient):
    turns, edges = round(transient / period), np.array([0, *restarts, period])
    ends, paths = [start], []
    for turn in range(turns):
        paths.append(list(pieces(field, ends[-1], edges + turn * period)))
        ends.append(paths[-1][-1][1])
        for repeat in range(1, min(turn, LONGEST_REPEAT + 1)):
            # Nearly converged to a shorter period is not yet converged.
            settled = np.allclose(ends[-1], ends[-1 - repeat], rtol=1e-7, atol=1e-12)
            if settled and (repeat == 1 or not np.allclose(ends[-1], ends[-2], 1e-3, 1e-9)):
                u = np.hstack(
                    [
                        path.sol(np.union1d(path.t, np.linspace(*path.t[[0, -1]], 500)))
                        for each in paths[-repeat:]
                        for path, _ in each
                    ]
                )
                moves = np.ptp(u, axis=1).max() > 1e-7
                return oracle.Tail(u.min(axis=1), u.max(axis=1), None, repeat * period * moves)
    return oracle.Tail(None, None, None, np.nan)


def tail_of(study, params, states):
    equations = {name: rounded_off(study.equations)[name] for name in states}
    field = oracle.numpy_field(equations, params | WORDS)
    start, restarts = [float(study.initial[name]) for name in states], eval(study.restarts, params)
    if study.period:
        return forced_tail(field, start, eval(study.period, params), restarts, study.transient)
    for _, end in pieces(field, start, [0, *restarts]):
        start = end
    later = lambda t, u: field(t + max(restarts, default=0) + 1e-9, u)  # noqa: E731
    return oracle.tail(later, start, study.transient, study.transient / 5)


def compare(name, size):
    """How many points scipy could settle, and the regimes there."""
    study = STUDIES[name]
    axes = {axis: np.linspace(*span, size) for axis, span in study.axes.items()}
    table = {"equations": study.equations, "initial": study.initial}
    cube = sweep.run(table, axes, progress=False).stack(row=list(axes)).dropna("state", how="all")
    cube = cube.drop_sel(state="C", errors="ignore")
    assert not cube.sweep.mask("undecided", "failed").any()
    seen = []
    for row in range(cube.sizes["row"]):
        point = cube.isel(row=row)
        params = {axis: float(point[axis]) for axis in axes}
        tail = tail_of(study, dict(params), list(cube.state.values))
        if np.isnan(tail.period):
            continue
        seen.append(str(names(point.regime)))
        assert names(point.attractor) == ("limit_cycle" if tail.period else "sink"), params
        assert_allclose(np.nan_to_num(point.period), tail.period, rtol=1e-4, err_msg=str(params))
        size = np.abs([tail.low, tail.high]).max(axis=0) + 1e-3
        for ours, theirs in ((point.state_min, tail.low), (point.state_max, tail.high)):
            assert_allclose(ours / size, theirs / size, atol=1e-3, err_msg=str(params))
        gone = np.abs(tail.high[np.isin(cube.state, eval(cube.populations))]) < 1e-8
        assert (seen[-1] == "extinction") == gone.any(), params
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_plane_agrees_with_scipy(name):
    assert len(compare(name, 2)) >= 3
