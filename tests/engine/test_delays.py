"""Delay equations, against reference records, closed forms and scipy's method of steps."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import extinct, load, names
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import sweep

slow = pytest.mark.slow
PLANES = {case["id"]: case for case in load("delays.json")["cases"]}
CLASSIC = {case["id"]: case for case in load("delays_classic.json")["cases"]}


def classic(name, **more):
    return {key: CLASSIC[name][key] for key in ("equations", "params", "initial")} | more


def text(equations, initial, **more):
    params = more.pop("params", {})
    return {"equations": equations, "initial": initial, "params": {"tau": 1} | params, **more}


def run(model, axes, **options):
    return sweep.run(model, axes, progress=False, **options)


def regimes(cube):
    return names(cube.regime).tolist()


def check(point, record):
    assert names(point.regime).item() == record["regime"]
    assert extinct(point) == record.get("extinct", [])
    assert_allclose(point.period, record.get("period", np.nan), 1e-4)
    for key, variable in [("state", "mean"), ("min", "min"), ("max", "max")]:
        for state, value in (record.get(key) or record.get(f"state_{key}", {})).items():
            assert_allclose(
                point[f"state_{variable}"].sel(state=state), value, 1e-3, 1e-9 * (not value)
            )
    for key in record.keys() & {"rate", "lyapunov", "exponents", "leading_root"}:
        assert_allclose(point.exponent, np.ravel(record[key])[0], 0.25)


@pytest.mark.parametrize(
    "name", [name if "deep" in name else pytest.param(name, marks=slow) for name in PLANES]
)
def test_reference_planes(name):
    case = PLANES[name]
    cube = run(case["model"] | {"populations": case["populations"]}, case["axes"])
    points = cube.stack(point=list(case["axes"]))
    for k, record in enumerate(case["expect"]):
        if not record.get("unsure"):
            check(points.isel(point=k), record)


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_attractors(name):
    case = CLASSIC[name]
    (axis,), records = case["vary"], case["attractors"]
    values = [(case["params"] | record["params"])[axis] for record in records]
    cube = run(classic(name), {axis: values})
    for k, record in enumerate(records):
        check(cube.isel({axis: k}), record)


def test_a_sinks_exponent_is_its_rightmost_root():
    taus = np.array([1e-12, 1e-6, 1e-3, 0.2, 0.36, 0.37, 1, 1.5, 1.57])
    cube = run(classic("hutchinson"), {"tau": taus})
    assert set(regimes(cube)) == {"sink"}
    assert_allclose(cube.exponent, lambertw(-taus).real / taus, 1e-6)


def test_either_side_of_a_hopf_point():
    """Hutchinson's cycle has the amplitude sqrt(40 e / (3 pi - 2)) at e beyond its onset."""
    offsets = np.array([-1e-2, -1e-3, -1e-4, -1e-8, 1e-8, 1e-4, 1e-3])
    cube = run(classic("hutchinson"), {"tau": np.pi / 2 + offsets})
    assert regimes(cube) == ["sink"] * 3 + ["undecided"] * 2 + ["limit_cycle"] * 2
    half = (cube.state_max - cube.state_min)[-2:, 0] / 2
    assert_allclose(half, np.sqrt(40 * offsets[-2:] / (3 * np.pi - 2)), 5e-3)
    growth = lambertw(-(np.pi / 2 + offsets[-2:])).real / (np.pi / 2)
    assert_allclose(cube.exponent[-2:], -2 * growth, 0.02)


@slow
def test_the_period_doubles_once_and_where_a_multiplier_reaches_one():
    cube = run(classic("mackey_glass"), {"tau": np.linspace(13.1, 13.5, 41)})
    assert set(regimes(cube)) <= {"limit_cycle", "undecided"}
    cycles = cube.dropna("tau", subset=["period"])
    doubled = (cycles.period > 60).values
    assert cycles.sizes["tau"] >= 40 and (np.diff(doubled * 1) != 0).sum() == 1
    assert abs(cycles.exponent.argmax("tau") - (doubled.argmax() - 0.5)) == 0.5


def test_a_delay_of_many_turns():
    """Each root of s = -a + b exp(-s tau) is a branch of Lambert's W, the first the rightmost."""
    taus = np.array([10.0, 100, 500])
    model = text({"x": "1 - x - 0.8*x(t - tau)"}, {"x": 1})
    cube = run(model, {"tau": taus})
    assert_allclose(cube.exponent, lambertw(-0.8 * taus * np.exp(taus)).real / taus - 1, 1e-6)


def test_a_history_that_outgrows_its_memory_is_undecided():
    model = text({"x": "1 - x - 0.8*x(t - tau)"}, {"x": 1})
    cube = run(model, {"tau": [1e5]}, solver={"max_step": 0.1})
    assert names(cube.reason).tolist() == ["history_too_long"]


@slow
def test_a_delay_of_zero_gives_the_odes_result():
    equations = {"x": "x*(1 - y)", "y": "y*(x(t - tau) - 1)"}
    delayed = run(text(equations, {"x": 2, "y": 1}), {"tau": [0]})
    plain = run(text(equations | {"y": "y*(x - 1)"}, {"x": 2, "y": 1}), {"tau": [0]})
    assert regimes(delayed) == regimes(plain) == ["neutral"]
    assert_allclose(delayed.period, plain.period, 1e-9)


def test_a_trough_far_below_the_smallest_number_is_no_extinction():
    cube = run(classic("hutchinson"), {"tau": [5, 7]})
    assert regimes(cube) == ["limit_cycle"] * 2
    assert_allclose(np.log(cube.state_max[:, 0]), cube.tau - 1, 5e-3)


def test_extinction_beside_a_cycle_has_its_invasion_rate():
    """Hutchinson's cycle has the mean 1, so y invades at the rate 1 - m."""
    equations = {"x": "x*(1 - x(t - 2)) - x*y", "y": "y*(x - m)"}
    cube = run(text(equations, {"x": 0.5, "y": 0.1}, params={"m": 1}), {"m": [0.98, 1.002, 1.02]})
    assert regimes(cube) == ["limit_cycle", "extinction", "extinction"]
    assert_allclose(cube.period[1:], 8.805487, 1e-4)
    assert_allclose(cube.exponent[1:], 1 - cube.m[1:], 1e-3)


def test_a_state_that_passes_through_zero_is_no_population():
    cube = run(classic("linear"), {"tau": [1, 2]})
    assert regimes(cube) == ["sink", "diverged"]


def test_a_start_on_an_unstable_equilibrium_is_undecided():
    cube = run(classic("hutchinson"), {"tau": [1, 2]}, initial={"x": 1})
    assert names(cube.reason).tolist() == ["none", "unstable_equilibrium"]


def test_a_conserved_total():
    """Immunity lasts for tau, and S + I + R stays 1."""
    equations = {"S": "-b*S*I + I(t - tau)", "I": "b*S*I - I", "R": "I - I(t - tau)"}
    model = text(equations, {"S": 0.9, "I": 0.1, "R": 0}, params={"b": 3}, history={"I": 0})
    cube = run(model, {"tau": [1, 12]})
    assert regimes(cube) == ["sink", "limit_cycle"]
    assert_allclose(cube.state_mean[0], [1 / 3] * 3, 1e-4)
    assert_allclose(cube.state_mean[1].sum(), 1, 1e-4)


def test_a_weak_season_makes_a_torus():
    equations = {"x": "x*(1 + e*sin(t) - x(t - 2))"}
    cube = run(text(equations, {"x": 0.5}, params={"e": 0}), {"e": [0.02]})
    assert regimes(cube) == ["quasiperiodic"]


# Trajectories


def method_of_steps(f, history, start, tau, times, jump=None, every=np.inf):
    """With scipy, for delays and times between jumps that are multiples of one half."""
    pieces, x = [], np.array(start, float)

    def at(t, within):
        k = int(np.floor(within * 2))
        return history(t) if k < 0 else pieces[k](t)

    for left in np.arange(0, times[-1] + 0.5, 0.5):
        x = jump(x) if left and left % every == 0 else x
        right = lambda t, x, left=left: f(t, x, at(t - tau, left + 0.25 - tau))  # noqa: E731
        piece = solve_ivp(
            right, (left, left + 0.5), x, "DOP853", dense_output=True, rtol=1e-12, atol=1e-14
        )
        pieces.append(piece.sol)
        x = piece.y[:, -1]
    return np.array([at(t, t) for t in times]).T


def test_the_polynomials_of_the_linear_equation():
    known = CLASSIC["linear"]["trajectory"]
    path = sweep.simulate(classic("linear"), [0, *known["t"]])
    assert_allclose(path.x[1:], [float(Fraction(x)) for x in known["x"]], atol=1e-9)


@pytest.mark.parametrize("tau", [0, 1e-9, 1e-4, 0.03, 0.3])
def test_a_delay_shorter_than_a_step(tau):
    """From a history that is a solution, exp(s t), it goes on so."""
    s = lambertw(-tau).real / tau if tau else -1
    model = classic("linear", params={"a": 1, "tau": tau, "s": s}, history={"x": "exp(s*t)"})
    path = sweep.simulate(model, 5)
    assert_allclose(path.x, np.exp(s * path.t), 1e-7)


HARVESTED = classic(
    "hutchinson",
    history={"x": "0.2 + 0.05*t"},
    forcing_period=1.5,
    impulses=[{"at": 0, "set": {"x": "0.7*x"}}],
)


def harvested(times, tau):
    def f(t, x, past):
        return x * (1 - past)

    history = lambda t: np.array([0.2 + 0.05 * t])  # noqa: E731
    return method_of_steps(f, history, [0.5], tau, times, lambda x: 0.7 * x, 1.5)[0]


def test_impulses_and_a_history_that_differs_from_the_start():
    times = np.linspace(0, 20, 81)
    assert_allclose(sweep.simulate(HARVESTED, times).x, harvested(times, 2), 1e-7)


def test_a_cycle_under_impulses():
    cube, late = run(HARVESTED, {"tau": [1]}), harvested(np.linspace(90, 91.5, 301), 1)
    assert regimes(cube) == ["limit_cycle"]
    assert_allclose(cube.period, 1.5)
    assert_allclose(
        [cube.state_min[0, 0], cube.state_max[0, 0]], [late.min(), late.min() / 0.7], 1e-4
    )


def test_a_stimulus_and_its_echo():
    model = text({"x": "-x(t - tau)/2 + (t > 30)*(t < 30.5)"}, {"x": 0})
    times = np.linspace(0, 40, 41)
    pulse = lambda t, x, past: -past / 2 + (30 < t < 30.5)  # noqa: E731
    expected = method_of_steps(pulse, lambda t: np.zeros(1), [0], 1, times)[0]
    assert_allclose(sweep.simulate(model, times).x, expected, atol=1e-7)
    assert regimes(run(model, {"tau": [1, 4]})) == ["sink", "diverged"]


# Measures


def test_measures():
    model = classic("mackey_glass", outputs={"square": "x^2"})
    cube = run(model, {"tau": [2, 12, 15, 17]}, measure=["peaks", "maxima", "transient"])
    assert cube.peaks.values.ravel().tolist() == [0, 1, 3, -1]
    assert np.isfinite(cube.maxima).sum(["state", cube.maxima.dims[-1]])[:3].values.tolist() == [
        0,
        1,
        3,
    ]
    assert_allclose(cube.maxima.max(cube.maxima.dims[-1])[1:], cube.state_max[1:], 1e-2)
    assert_allclose(cube.output_max[:3], cube.state_max[:3] ** 2, 1e-4)
    times = np.linspace(0, 2000 + float(cube.period[2]), 40001)
    path = sweep.simulate(model, times, params={"tau": 15})
    assert_allclose(cube.transient_max[2], path.x.max(), 1e-4)
    assert_allclose(cube.output_mean[2], (path.x.sel(t=slice(2000, None)) ** 2).mean(), 1e-3)


@slow
def test_several_starts_find_both_sides_of_an_allee_threshold():
    model = text({"x": "x*(x - 0.3)*(1 - x(t - tau))"}, {"x": 0.9})
    assert run(model, {"tau": [0.5, 1]}, starts=16).n_attractors.values.tolist() == [2, 2]


def test_explain_draws_the_trajectory():
    why = run(classic("hutchinson"), {"tau": [1.4, 2]}).sweep.explain(tau=2)
    assert "period 8.8054" in why.text
    assert_allclose(why.trajectory.x[-2000:].max(), 2.90181, 1e-3)


# Maps


def test_a_map_with_an_earlier_iterate():
    """The delayed logistic map's fixed point has the multipliers' modulus sqrt(r - 1)."""
    model = {"equations": "x[n+1] = r x[n] (1 - x[n-1])", "params": {"r": 1.8}}
    model |= {"initial": {"x": 0.4}, "history": {"x": 0.3}}
    assert_allclose(sweep.simulate(model, 2).x, [0.4, 0.504, 1.8 * 0.504 * 0.6])
    cube = run(model, {"r": [0.9, 1.8, 2.05]})
    assert regimes(cube) == ["extinction", "sink", "quasiperiodic"]
    assert cube.state.values.tolist() == ["x"]
    assert_allclose(cube.exponent[1], np.log(0.8) / 2, 1e-4)
