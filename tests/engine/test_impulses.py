"""Impulses, against closed forms and scipy restarted at each pulse."""

import numpy as np
import pytest
from helpers import extinct, names
from numpy.testing import assert_allclose, assert_array_equal
from oracle import numpy_field, tail
from scipy.integrate import solve_ivp

import sweep

STOCK = {
    "equations": {"x": "r*x*(1 - x/K)"},
    "params": {"r": 1, "K": 2, "h": 0.3, "T": 1, "phase": 0},
    "initial": {"x": 0.1},
    "forcing_period": "T",
    "impulses": [{"at": "phase*T", "set": {"x": "(1 - h)*x"}}],
}
PEST = {
    "equations": {"x": "x*(1 - x/4) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"},
    "params": {"R": 0.3, "q": 0.2, "T": 2},
    "initial": {"x": 1, "y": 0.5},
    "forcing_period": "T",
    "impulses": [{"at": 0, "set": {"y": "y + R"}}, {"at": "T/4", "set": {"x": "(1 - q)*x"}}],
}


def run(*args, **kwargs):
    return sweep.run(*args, progress=False, **kwargs)


def pest_by_scipy(R, q, T, periods):
    """The last period, with both sides of each jump; and the state at the end of each period."""
    field, u, ends = numpy_field(PEST["equations"], {}), np.array([1, 0.5]), []
    for _ in range(periods):
        parts = []
        for length, jump in (
            (T / 4, lambda u: u * [1 - q, 1]),
            (3 * T / 4, lambda u: u + np.array([0, R])),
        ):
            times = np.linspace(0, length, 200)
            parts.append(
                solve_ivp(field, (0, length), u, "DOP853", times, rtol=1e-10, atol=1e-30).y
            )
            u = jump(parts[-1][:, -1])
        ends.append(u)
    return np.hstack(parts), np.array(ends)


@pytest.mark.quick
def test_a_harvested_stock_follows_its_closed_form():
    cube = run(STOCK, {"h": np.linspace(0, 0.95, 300), "T": np.linspace(0.1, 4, 300)})
    left, growth = 1 - cube.h, np.exp(cube["T"])
    lives = left * growth > 1
    assert_array_equal(cube.sweep.mask("extinction"), ~lives)
    assert cube.sweep.mask("sink")[0].all()
    assert_array_equal(cube.sweep.mask("limit_cycle")[1:], lives[1:])
    peak = (2 * (left * growth - 1) / (left * (growth - 1))).where(lives, 0)
    assert_allclose(cube.state_max[..., 0], peak, rtol=1e-4)
    assert_allclose(cube.state_min[..., 0], peak * left, rtol=1e-4)
    assert_allclose(cube.period.where(lives)[1:], (0 * left + cube["T"]).where(lives)[1:])
    assert_allclose(cube.exponent, -abs(np.log(left * growth)) / cube["T"], atol=1e-4, rtol=3e-3)


def test_the_time_of_an_impulse_can_be_swept():
    phase = np.array([0, 1e-12, 0.25, 0.999, 1, 1.25, -0.75])
    cube = run(STOCK, {"phase": phase}, measure=["maxima", "peaks"])
    peak = 2 * (0.7 * np.e - 1) / (0.7 * (np.e - 1))
    assert_allclose(cube.state_max, peak, rtol=1e-5)
    since = np.array([0, 0, 0.75, 0.001, 0, 0.75, 0.75])
    at_whole_times = 2 / (1 + (2 / (0.7 * peak) - 1) * np.exp(-since))
    assert_allclose(cube.maxima[:, 0, 0], at_whole_times, rtol=1e-5)
    assert (cube.peaks == 1).all()


def test_a_pest_with_releases_of_its_enemy_matches_scipy():
    cube = run(PEST, {"R": [0.6, 1.2]})
    assert names(cube.regime).tolist() == ["limit_cycle", "extinction"]
    assert extinct(cube.isel(R=1)) == ["x"]
    for R in cube.R.values:
        point, (last, _) = cube.sel(R=R), pest_by_scipy(R, 0.2, 2, 150)
        assert_allclose(point.state_min, last.min(axis=1), rtol=1e-3, atol=1e-9)
        assert_allclose(point.state_max, last.max(axis=1), rtol=1e-3, atol=1e-9)
        assert point.period == pytest.approx(2)
    invasion = 1 - 1.2 / 0.5 / 2 + np.log(0.8) / 2
    assert_allclose(cube.exponent[1], invasion, rtol=1e-4)


def test_simulate_gives_the_state_after_a_jump_and_none_at_the_start():
    path = sweep.simulate(PEST, np.arange(11) * 2.0).to_dataarray().T
    assert_allclose(path, [[1, 0.5], *pest_by_scipy(0.3, 0.2, 2, 10)[1]], rtol=1e-7)


def test_impulses_of_no_size_leave_the_models_own_cycle():
    point = run(PEST, params={"R": 0, "q": 0})
    own = tail(numpy_field(PEST["equations"], {}), [1, 0.5], 600, 60)
    assert_allclose(point.period, own.period, rtol=1e-4)


def test_birth_pulses_double_their_period_into_chaos():
    model = {
        "equations": {"x": "-x"},
        "params": {"r": 2},
        "initial": {"x": 0.5},
        "forcing_period": 1,
        "impulses": [{"at": 0, "set": {"x": "x*exp(1 + r*(1 - x))"}}],
    }
    cube = run(model, {"r": [1.5, 2.3, 2.6, 3.0]})  # Ricker's map, from pulse to pulse
    assert_allclose(cube.period, [1, 2, 4, np.nan])
    assert names(cube.regime)[3] == "chaos"
    assert_allclose(cube.exponent[0], np.log(0.5), rtol=1e-2)


def test_pulse_vaccination_ends_an_epidemic_at_its_threshold():
    model = {
        "equations": {"S": "m - 5*S*I - m*S", "I": "5*S*I - (1 + m)*I", "R": "I - m*R", "doses": 0},
        "params": {"m": 0.1, "v": 0.3},
        "initial": {"S": 0.3, "I": 0.01, "R": 0.69, "doses": 0},
        "forcing_period": 1,
        "impulses": [{"at": 0, "set": {"S": "(1 - v)*S", "R": "R + v*S", "doses": "doses + v*S"}}],
    }
    v = np.linspace(0.2, 0.4, 9)
    cube = run(model, {"v": v})
    mean_susceptible = 1 - v * np.expm1(0.1) / (0.1 * (np.expm1(0.1) + v))
    assert_array_equal(cube.extinct.sel(state="I"), 5 * mean_susceptible < 1.1)
    assert 0 < cube.extinct.sum() < 9 and (names(cube.attractor) == "limit_cycle").all()


def test_a_quota_larger_than_the_stock_is_named():
    model = STOCK | {"populations": ["x"], "impulses": [{"at": "phase", "set": {"x": "x - h"}}]}
    assert names(run(model).reason) == "negative_population"


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"forcing_period": None}, "forcing_period"),
        ({"discrete": True}, "no impulses"),
        ({"impulses": [{"at": "x", "set": {"x": 0}}]}, "depends on the state"),
        ({"impulses": [{"at": 0, "set": {"y": 0}}]}, "Unknown state"),
        ({"impulses": [{"at": 0}]}, "what impulse 1 does"),
        ({"equations": {"x": "r*x*(1 - x/K + sin(t))"}}, "do not repeat"),
    ],
)
def test_what_cannot_be_meant_is_refused(change, word):
    with pytest.raises(sweep.InputError, match=word):
        run(STOCK | change)


def test_an_annual_insect_has_no_adults_in_winter():
    model = {
        "equations": {"E": "-0.2*E", "A": "-0.5*A - A^2"},
        "params": {"f": 5},
        "initial": {"E": 0, "A": 1},
        "forcing_period": 1,
        "impulses": [
            {"at": 0.5, "set": {"E": "f*A", "A": 0}},
            {"at": 0, "set": {"A": "E", "E": 0}},
        ],
    }
    cube = run(model, {"f": [1, 5, 10]})
    assert names(cube.regime).tolist() == ["extinction", "limit_cycle", "limit_cycle"]
    growth = cube.f * np.exp(-0.35)  # from spring to spring, Beverton and Holt's map
    spring = np.maximum(growth - 1, 0) / (-2 * np.expm1(-0.25))
    assert_allclose(cube.state_max.sel(state="A"), spring, rtol=1e-4)
    assert_allclose(cube.exponent, -abs(np.log(growth)), rtol=1e-2)
    assert (cube.state_min == 0).all()


def test_a_state_that_records_the_catch_is_no_population():
    model = {
        "equations": {"x": "x*(1 - x)", "C": 0},
        "params": {"h": 0},
        "initial": {"x": 0.5, "C": 0},
        "forcing_period": 1,
        "impulses": [{"at": 0, "set": {"x": "(1 - h)*x", "C": "h*x"}}],
    }
    cube = run(model, {"h": [0, 0.3, 0.8]})
    assert names(cube.regime).tolist() == ["sink", "limit_cycle", "extinction"]
