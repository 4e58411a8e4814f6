"""Tests that rounding can pass, at sizes where they mean nothing. Each kind has a near miss."""

import numpy as np
import oracle
import pytest
from helpers import extinct, load, names
from numpy.testing import assert_allclose
from scipy.signal import argrelmax

import sweep

CASES = {case["id"]: case for case in load("rounding.json")}
PREY = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - 0.3*y"}


def labels(flags):
    return list(np.ravel(names(flags)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name != "cull_above_the_level"])
def test_reference_case(name):
    case, expect = CASES[name], CASES[name]["expect"]
    measure = "spectrum" if "spectrum" in expect else None
    cube = sweep.run(sweep.load_model(case["model"]), case.get("axes"), measure=measure)
    for key in expect.keys() & {"regime", "attractor"}:
        assert set(labels(cube[key])) <= set(expect[key])
    if "period" in expect:
        assert_allclose(cube.period, expect["period"], rtol=1e-4)
    if "exponent" in expect:
        assert_allclose(cube.exponent, expect["exponent"], rtol=1e-3)
    if "spectrum" in expect:
        assert_allclose(cube.spectrum, expect["spectrum"], atol=3e-4, rtol=0.01)
    for end in expect.keys() & {"min", "max"}:
        for state, value in expect[end].items():
            assert_allclose(cube[f"state_{end}"].sel(state=state), value, rtol=1e-3)


@pytest.mark.parametrize("name", ["daily_transfer", "feeding_hour"])
def test_every_ordinary_monod_culture_has_the_period_of_its_feeding(name):
    cube = sweep.run(sweep.load_model(CASES[name]["model"]), {"K": np.geomspace(1e-4, 0.1, 40)})
    assert set(labels(cube.regime)) == {"limit_cycle"}
    assert_allclose(cube.period, 24)


def test_a_dose_that_is_cleared_to_nothing_repeats_with_its_dosing():
    model = {
        "equations": {"c": "-c/(K + c)"},
        "initial": {"c": 1},
        "forcing_period": 12,
        "impulses": [{"at": 0, "set": {"c": "c + 2"}}],
    }
    K = np.array([1e-3, 0.03, 0.1, 1])
    cube = sweep.run(model, {"K": K})
    assert_allclose(cube.period, 12)
    # c + K log c falls at the rate 1.
    assert_allclose(cube.state_min[:, 0], 2 * np.exp(-10 / K), rtol=2e-2)
    assert_allclose(cube.state_max[:, 0], 2, rtol=1e-3)


def test_far_below_a_huge_start_is_not_yet_extinct():
    """The map halves a large population, whatever its size, but doubles a rare one."""
    model = {"equations": {"N": "N*(0.5 + a/(1 + N))"}, "initial": {"N": 1e60}, "discrete": True}
    cube = sweep.run(model, {"a": [1.5, 0.25]})
    assert labels(cube.regime) == ["sink", "extinction"]
    assert_allclose(cube.state_mean[0], 2)


def test_nicholson_and_bailey_neither_settle_nor_die_out():
    equations = {"H": "R*H*exp(-0.1*P)", "P": "H - H*exp(-0.1*P)"}
    model = {"equations": equations, "initial": {"H": 20, "P": 8}, "discrete": True}
    cube = sweep.run(model, {"R": [1.2, 2, 5]})
    assert set(labels(cube.regime)) <= {"diverged", "heteroclinic", "undecided"}


def test_a_difference_of_powers_keeps_a_rare_parasitoid():
    def run(attacked):
        equations = {"H": "H*exp(0.5*(1 - H/10))*(1 + P/50)^(-50)", "P": attacked}
        return sweep.run({"equations": equations, "initial": {"H": 5, "P": 1}, "discrete": True})

    h, p, seen = 5.0, 1.0, []
    for _ in range(40_000):
        escape = -50 * np.log1p(p / 50)
        h, p = h * np.exp(0.5 * (1 - h / 10) + escape), -h * np.expm1(escape)
        seen.append(p)
    cube = run("H - H*(1 + P/50)^(-50)").sel(state="P")
    assert labels(cube.regime)[0] in ("limit_cycle", "quasiperiodic", "chaos")
    assert_allclose(cube.state_max, max(seen[20_000:]), rtol=0.02)
    assert_allclose(np.log(cube.state_min), np.log(min(seen[20_000:])), rtol=0.02)


def test_a_pool_diverges_unless_it_leaks():
    equations = {"a": "1 - 3*a + b", "b": "3*a - 2*b + c", "c": "b - c - leak*c"}
    equations["n"] = "n*(1 - n)"  # a logarithm among them
    model = {"equations": equations, "initial": {"a": 0, "b": 0, "c": 0, "n": 0.5}}
    cube = sweep.run(model, {"leak": [0, 1e-3, 1e-9]})
    assert labels(cube.regime) == ["diverged", "sink", "sink"]
    assert_allclose(cube.state_mean.sel(state="c")[1:], [1e3, 1e9], rtol=1e-5)


def test_a_faint_eigenvalue_has_a_sign_unless_it_is_on_a_bifurcation():
    model = {"equations": {"x": "1 - x", "y": "slow*(x - y^3)"}, "initial": {"x": 2, "y": 3}}
    cube = sweep.run(model, {"slow": [1e-14]})
    assert labels(cube.regime) == ["sink"]
    assert_allclose(cube.exponent, -3e-14, rtol=1e-3)
    # The rate of y is zero, but rounds to -6e-17.
    model = {"equations": {"x": "1 - x", "y": "y*(0.3 - 3*a*x)"}, "initial": {"x": 2, "y": 3}}
    assert labels(sweep.run(model | {"params": {"a": 0.1}}).regime) != ["extinction"]


def test_a_sensitive_cycle_is_not_doubled_by_the_solvers_error():
    """The period is that of heyoka at machine precision, after t = 60,000."""
    model = sweep.load_model(CASES["mixed_mode_period"]["model"])
    assert_allclose(sweep.run(model, params={"mu": 2.1005}).period, 444.3756, rtol=1e-4)


def test_a_season_counts_only_if_its_threshold_is_reached():
    equations = PREY | {"y": PREY["y"] + " - 0.002*y*max(x - c, 0)*(1 + sin(t))"}
    model = {"equations": equations, "params": {"K": 3.5}, "initial": {"x": 1.5, "y": 1}}
    cube = sweep.run(model, {"c": [2.5, 2]})
    tail = oracle.tail(oracle.numpy_field(PREY, {"K": 3.5}), [1.5, 1], 500, 40)
    assert labels(cube.regime) == ["limit_cycle", "quasiperiodic"]
    assert_allclose(cube.period[0], tail.period, rtol=1e-4)


def test_an_idle_impulse_in_time_with_a_cycle_does_not_make_it_neutral():
    equations = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}
    impulses = [{"at": 0, "set": {"x": "min(x, 5)"}}]
    model = {"equations": equations, "initial": {"x": 0.5, "y": 0}, "impulses": impulses}
    cube = sweep.run(model | {"forcing_period": "4*pi"})
    assert labels(cube.regime) == ["limit_cycle"]
    assert_allclose([cube.period, cube.exponent], [2 * np.pi, -2], rtol=1e-3)


def test_a_damped_oscillation_may_settle_on_a_threshold():
    case = CASES["cull_above_the_level"]
    path = sweep.simulate(case["model"], case["expect"]["simulate"]["t"])
    assert_allclose(path.isel(t=-1).to_dataarray(), [0.6, 0.8], rtol=1e-8)
    equations = {"x": "v", "v": "-0.2*v - where(x > 3, 4, 1)*(x - 3)"}
    path = sweep.simulate({"equations": equations, "initial": {"x": 0, "v": 0}}, [0, 5000])
    assert_allclose(path.isel(t=-1).to_dataarray(), [3, 0], atol=1e-8)


def test_explain_tells_a_state_that_rose_from_one_that_never_did():
    model = sweep.load_model(CASES["dimers_form_then_decay"]["model"])
    cube = sweep.run(model)
    assert extinct(cube) == ["P", "N"]
    assert "N starts at zero, rises, and then" in cube.sweep.explain().text
    model = {"equations": PREY, "params": {"K": 3.5}, "initial": {"x": 1, "y": 0}}
    assert "y starts at zero and does not establish" in sweep.run(model).sweep.explain().text


@pytest.mark.slow
def test_an_end_time_alone_resolves_the_motion():
    model = {"equations": PREY, "params": {"K": 3.5}, "initial": {"x": 1.5, "y": 1}}
    x = sweep.simulate(model, 20000).x.values
    field = oracle.numpy_field(PREY, {"K": 3.5})
    early = oracle.integrate(field, [1.5, 1], np.linspace(0, 1000, 10001))[0]
    first = argrelmax(early)[0] / 10
    assert len(argrelmax(x)[0]) == len(first) + (20000 - first[-1]) // 22.0899
    assert sweep.simulate(model, 100).sizes["t"] == 1001
    # 1001 samples would all fall on one phase.
    wave = {"equations": {"x": "2*pi*cos(2*pi*t)"}, "initial": {"x": 0}}
    assert sweep.simulate(wave, 1000).x.max() > 0.98
    with pytest.warns(RuntimeWarning, match="1,000,001 times miss"):
        sweep.simulate(wave, 3e5, solver={"rtol": 1e-4})
