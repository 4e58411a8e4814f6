"""Ensembles against the backward equation, closed forms and scipy."""

from functools import partial

import jax
import numpy as np
import pytest
from helpers import load
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import sweep
from sweep._backend import xla
from sweep._schedule import devices

PATHS = 40_000
CASES = {case["id"]: case for case in load("noise.json")["cases"]}
CHEAP = ("geometric_brownian", "feller_branching", "fear_holling_two")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def model(equations, noise, initial, **more):
    return {"equations": equations, "noise": noise, "initial": initial, **more}


def run(table, until, below=None, axes=None, paths=PATHS, **more):
    ensemble = {"paths": paths, "until": until, "below": below or {}, **more}
    return sweep.run(table, axes, ensemble=ensemble, progress=False)


def assert_risk(found, true, paths=PATHS):
    true = np.asarray(true)
    assert (np.abs(found - true) <= 4 * np.sqrt(true * (1 - true) / paths) + 0.003).all()


def assert_moments(cube, mean, sd, paths=PATHS):
    mean, sd = np.asarray(mean), np.asarray(sd)
    assert (abs(cube.final_mean.values - mean) <= 4 * sd / paths**0.5 + 0.01 * abs(mean)).all()
    assert_allclose(cube.final_sd, sd, rtol=0.05)


def assert_meets(case, paths):
    cube = run(case["model"], case["until"], case["below"], case["axes"], paths)
    risk, mean, sd = (
        np.array([list(point[name].values()) for point in case["expect"]])
        for name in ("risk", "mean", "sd")
    )
    assert_risk(cube.risk.values, risk, paths)
    assert (abs(cube.final_mean.values - mean) <= 4 * sd / paths**0.5 + 0.01 * mean).all()
    assert not cube.failed_paths.any() and not cube.coarse_step.any()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in CHEAP)) for name in CASES]
)
def test_the_reference_risks_and_means(name):
    assert_meets(CASES[name], PATHS)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHEAP[1:])
def test_the_back_end_of_gpus_meets_them_too(name, monkeypatch):
    monkeypatch.setattr(devices, "choose", lambda _: jax.devices("cpu")[:1])
    monkeypatch.setattr(xla, "GPU_WIDTHS", (256,))
    monkeypatch.setattr(sweep, "run", partial(sweep.run, device="gpu"))
    finished, drain = [], xla.Executable.drain

    def counted(*args):
        drained = drain(*args)
        finished.append(drained.finished.sum())
        return drained

    monkeypatch.setattr(xla.Executable, "drain", counted)
    assert_meets(CASES[name], 4000)
    assert sum(finished) > 0.8 * 4000 * len(CASES[name]["expect"])


def test_the_time_to_loss_is_that_of_the_inverse_gaussian_law():
    cube = run(CASES["geometric_brownian"]["model"], 2, {"x": 0.8}, {"sigma": [0.55]}, dt=0.5)
    height, drift = -np.log(0.8), 0.1 - 0.55**2 / 2

    def density(t):
        return height / t * stats.norm.pdf(-height, drift * t, 0.55 * t**0.5)

    risk, moment = (integrate.quad(lambda t, k=k: t**k * density(t), 0, 2)[0] for k in (0, 1))
    assert_risk(cube.risk.values, risk)
    assert_allclose(cube.time_to_loss, moment / risk, rtol=0.02)


def test_with_no_noise_a_path_is_the_odes():
    table = CASES["fear_holling_two"]["model"]
    table = table | {"params": table["params"] | {"s1": 0, "s2": 0, "k": 0}}
    field = sweep.load_model(table)
    with jax.enable_x64(True):
        rates = jax.jit(field)
        true = integrate.solve_ivp(
            rates, (0, 30), [1.5, 0.5], rtol=1e-11, atol=1e-13, dense_output=True,
            events=lambda t, u: u[0] - 1,
        )  # fmt: skip
    cube = run(table, 30, {"x": 1, "y": 0.1}, paths=10)
    assert_allclose(cube.final_mean, true.y[:, -1], rtol=1e-4)
    assert_array_equal([cube.risk, cube.final_sd], [[1, 0], [0, 0]])
    assert_allclose(cube.time_to_loss, [true.t_events[0][0], np.nan], rtol=1e-3)
    paths = sweep.simulate(table, np.arange(31.0), paths=2)
    assert_allclose(paths.isel(path=1).to_dataarray(), true.sol(np.arange(31.0)), rtol=1e-6)


@pytest.mark.parametrize("calculus, gain", [("ito", 0), ("stratonovich", 0.5)])
def test_both_calculi_in_logarithms_and_out_of_them(calculus, gain):
    """y - 1 is a geometric Brownian motion like x, of which the engine sees nothing."""
    equations, noise = {"x": "0.1*x", "y": "0.1*(y - 1)"}, {"x": "0.5*x", "y": "0.5*(y - 1)"}
    cube = run(
        model(equations, noise, {"x": 1, "y": 2}, calculus=calculus), 2, {"x": 0.5, "y": 1.5}
    )
    mean, drift = np.exp(2 * (0.1 + gain * 0.25)), 0.1 + (gain - 0.5) * 0.25
    assert_moments(cube, [mean, mean + 1], mean * np.sqrt(np.expm1(0.5)))
    ends = stats.norm.cdf((np.log(0.5) + np.array([-2, 2]) * drift) / 0.5**0.5)
    assert_risk(cube.risk.values, ends[0] + 0.5 ** (8 * drift) * ends[1])


def test_additive_noise_passes_zero_unless_the_state_is_a_population(capsys):
    table, scale = model({"x": "0*x"}, {"x": 1}, {"x": 1}), 2**0.5
    free = sweep.run(table, ensemble={"paths": PATHS, "until": 2, "below": 0})
    assert "Noise may take x below zero" in capsys.readouterr().out
    held = run(table | {"populations": ["x"]}, 2, {"x": 0})
    assert_risk(np.array([free.risk, held.risk]), 2 * stats.norm.cdf(-1 / scale))
    assert_moments(free, 1, scale)

    def survivors(x):
        return x**2 * (stats.norm.pdf(x, 1, scale) - stats.norm.pdf(x, -1, scale))

    assert_moments(held, 1, np.sqrt(integrate.quad(survivors, 0, 20)[0] - 1))


@pytest.mark.parametrize("noise", ["0.6", "0.9*sqrt(x)"])
def test_a_population_never_goes_negative_and_stays_lost(noise):
    x = sweep.simulate(model({"x": "x*(1 - x)"}, {"x": noise}, {"x": 0.3}), 10, paths=200).x.values
    assert x.min() == 0 and 0.2 < np.mean(x[:, -1] == 0) < 1
    assert_array_equal(x == 0, np.maximum.accumulate(x == 0, axis=1))


def test_an_inflow_revives_a_state_and_by_fellers_test_keeps_it_from_zero():
    table = model({"x": "a - x"}, {"x": "sqrt(x)"}, {"x": 0.5}, params={"a": 1})
    cube, a, decay = (
        run(table, 2, {"x": 0}, {"a": [0.1, 0.6]}),
        np.array([[0.1], [0.6]]),
        np.exp(-2),
    )
    variance = 0.5 * decay * (1 - decay) + a / 2 * (1 - decay) ** 2
    assert_moments(cube, a + (0.5 - a) * decay, variance**0.5)
    assert cube.risk[1] == 0
    assert_allclose(cube.risk[0], special.gammaincc(0.8, 1 / np.expm1(2)), atol=0.02)


def test_states_share_a_process_only_if_they_name_it():
    block = "dx = -x dt + dW1; dy = -y dt - 2 dW1; dz = -z dt + 0.6 dW1 + 0.8 dW2; dv = -v dt + dW3"
    table = {"equations": block, "initial": dict.fromkeys("xyzv", 0)}
    ends = sweep.simulate(table, [0, 1], paths=4000).isel(t=1).to_dataarray().values
    assert_allclose(ends[1], -2 * ends[0], atol=1e-12)
    assert_allclose(np.corrcoef(ends)[0, 2:], [0.6, 0], atol=0.06)
    assert_allclose(ends[2].var(), -np.expm1(-2) / 2, rtol=0.08)


def test_shared_noise_keeps_a_conserved_total():
    block = (
        "dS = (g I - b S I) dt - s S I dW; dI = (b S I - g I) dt + s S I dW; b = 2; g = 1; s = 1"
    )
    paths = sweep.simulate({"equations": block, "initial": {"S": 0.9, "I": 0.1}}, 10, paths=50)
    assert_allclose(paths.S + paths.I, 1, atol=1e-9)
    assert paths.I[:, -1].std() > 0.05


@pytest.mark.slow
def test_seasons_and_impulses_go_with_noise():
    """The logarithm is normal, with the integrals of the growth and of the variance."""
    table = model(
        {"x": "(0.3 + sin(2*pi*t))*x"},
        {"x": "where(mod(t, 1) < 0.01, 3, 0.1)*x"},
        {"x": 1},
        forcing_period=1,
        impulses=[{"at": 0.4, "set": {"x": "0.7*x"}}],
    )
    mean = np.exp(0.3 * 2.5 + 1 / np.pi) * 0.7**3
    assert_moments(run(table, 2.5), mean, mean * np.sqrt(np.expm1(0.03 * 9 + 2.47 * 0.01)))
    cut = run(table | {"noise": {"x": "1e-6*x"}}, 2.5, {"x": 0.99}, paths=10)
    time = optimize.brentq(
        lambda t: 0.3 * t + (1 - np.cos(2 * np.pi * t)) / (2 * np.pi) - np.log(0.99 / 0.7), 0.5, 0.9
    )
    assert_allclose([cut.risk, cut.time_to_loss], [[1], [time]], rtol=0.005)


def test_a_maps_noise_is_added_at_each_iteration():
    table = model({"x": "0.5*x + 1"}, {"x": 1}, {"x": 2}, discrete=True)
    cube = run(table, 2, {"x": 1})
    assert_moments(cube, 2, 1.25**0.5)
    spared = stats.multivariate_normal([-2, -2], [[1, 0.5], [0.5, 1.25]]).cdf([-1, -1])
    assert_risk(cube.risk.values, 1 - spared)
    assert_allclose(cube.time_to_loss, 2 - stats.norm.cdf(-1) / (1 - spared), rtol=0.02)


def test_a_start_at_its_level_is_lost_at_once_and_no_level_gives_no_risk():
    table = CASES["fear_holling_two"]["model"]
    cube = run(table, 1, {"x": 0.3}, {"initial_x": [0, 0.3]}, paths=10)
    assert_array_equal(cube.risk, [[1, np.nan]] * 2)
    assert_array_equal(cube.time_to_loss, [[0, np.nan]] * 2)
    assert cube.final_mean[0, 0] == 0


def test_paths_that_blow_up_are_counted_and_reported():
    table = model({"x": "x*(x - 1)"}, {"x": "0.5*x"}, {"x": 0.8})
    with pytest.warns(UserWarning, match="paths failed, at 1 point"):
        cube = run(table, 30, {"x": 0.01}, paths=2000)
    # The scale function gives the chance of going up for good.
    scale = [integrate.quad(lambda x: x**8 * np.exp(-8 * x), 0, end)[0] for end in (0.8, 30)]
    assert_risk(cube.failed_paths.values / 2000, scale[0] / scale[1], 2000)
    assert_allclose(cube.risk + cube.failed_paths / 2000, 1, atol=0.002)
    assert "paths failed" in cube.sweep.explain().text


def test_a_step_that_is_too_long_is_used_and_warned_of():
    case = CASES["fear_holling_two"]
    with pytest.warns(UserWarning, match="halving the step changes"):
        cube = run(case["model"], 30, case["below"], {"k": [0]}, dt=3)
    assert cube.path_step == 3 and cube.coarse_step
