"""Single points that defeat simple classifiers."""

import numpy as np
import pytest
from helpers import extinct, load, names
from numpy.testing import assert_allclose
from zoo import CASES

import sweep


@pytest.mark.parametrize("case", load("hard_cases.json"), ids=lambda case: case["id"])
def test_reference_case(case):
    expect = case["expect"]
    table = {key: case[key] for key in ("equations", "params", "initial", "populations")}
    point = sweep.run(table | {"forcing_period": expect.get("forcing_period")})
    if expect.get("undecided_is_acceptable") and names(point.regime) == "undecided":
        assert names(point.reason) == "nonhyperbolic"
        return
    assert names(point.regime) == expect["regime"]
    assert names(point.attractor) == expect.get("remaining", expect["regime"])
    assert extinct(point) == expect["extinct"]
    if "state" in expect:
        states = [expect["state"], *expect.get("state_alternatives", [])]
        assert any(np.allclose(point.state_mean, list(s.values()), 1e-5, 1e-9) for s in states)
    if "period" in expect:
        assert_allclose(point.period, expect["period"], rtol=1e-3)
    if "lyapunov" in expect:
        assert_allclose(point.exponent, expect["lyapunov"], rtol=0.25, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_case_from_theory(name):
    case = CASES[name]
    point = sweep.run(case.table())
    assert (names(point.regime), names(point.reason)) == (case.regime, case.reason)
    assert extinct(point) == list(case.extinct)
    if case.attractor:
        assert names(point.attractor) == case.attractor
    if case.state:
        for figure in (point.state_min, point.state_max, point.state_mean):
            assert_allclose(figure, case.state, rtol=1e-5)
    if case.period:
        assert_allclose(point.period, case.period, rtol=1e-4)
    if case.exponent:
        assert_allclose(
            point.exponent, case.exponent, rtol=0.25 if case.regime == "chaos" else 1e-2
        )


@pytest.mark.parametrize(
    ("b1", "d2"),
    [(9, 7), (15, 6), (22, 5)],
    ids=["the ghost of a fold", "three thin bands", "six thin bands"],
)
def test_chaos_that_nearly_closes_is_no_cycle(b1, d2):
    """Points of the benchmark's plane, where brute force to t = 200,000 finds chaos."""
    case = next(case for case in load("hard_cases.json") if case["id"] == "hp_chaos")
    table = {key: case[key] for key in ("equations", "params", "initial", "populations")}
    params = {"b1": np.linspace(2, 3.5, 24)[b1], "d2": np.linspace(0.005, 0.02, 24)[d2]}
    assert names(sweep.run(table, params=params).regime) == "chaos"


def test_the_period_in_a_window_of_chaos_is_minimal_from_any_start():
    case = next(case for case in load("hard_cases.json") if case["id"] == "hp_chaos")
    table = {key: case[key] for key in ("equations", "params", "initial", "populations")}
    params = {"b1": np.linspace(2, 3.5, 24)[12], "d2": np.linspace(0.005, 0.02, 24)[5]}
    starts = {"initial_x": case["initial"]["x"] * (1 + 1e-5 * np.arange(64))}
    cube = sweep.run(table, starts, params=params, solver={"chaos_efolds": 1000})
    assert_allclose(cube.period, 489.142, rtol=1e-4)


def test_rounding_does_not_make_a_slow_decay_look_like_a_bifurcation():
    """In Robertson's problem all the mass ends in c, but only as 1/t."""
    masses = np.linspace(0.5, 2, 200)
    cube = sweep.run(CASES["robertson"].table(), {"initial_a": masses}, solver={"max_steps": 5000})
    assert (names(cube.regime) == "extinction").all()
    assert_allclose(cube.state_mean.sel(state="c"), masses, rtol=1e-9)


def test_a_spent_budget_is_undecided_and_spares_the_other_points():
    table = CASES["rossler_chaos"].table()
    cube = sweep.run(table, {"c": [2.5, 5.7]}, solver={"max_steps": 3000})
    assert list(names(cube.regime)) == ["limit_cycle", "undecided"]
    assert list(names(cube.reason)) == ["none", "step_budget"]
    assert np.isnan(cube.state_mean[1]).all()
