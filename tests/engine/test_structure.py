"""What is read from the equations: pulses, periods, signs, totals and switches."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import extinct, names
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf
from zoo import RM, RM_PERIOD_AT_K4, XY

import sweep
from sweep._engine.system import intervals
from sweep._engine.system.graph import OPERATIONS


def text(equations, initial, **rest):
    return {"equations": equations, "initial": initial, **rest}


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


PULSES = {
    "remainder": "(mod(t, P) > at*P)*(mod(t, P) < (at + w)*P)",
    "floor": "heaviside(w*P - (t - at*P - P*floor((t - at*P)/P)))",
    "sine": "(cos(2*pi*(t/P - at - w/2)) > cos(pi*w))",
}


@pytest.mark.parametrize("form", PULSES)
@settings(max_examples=25)
@given(decades(-3, 4), st.floats(0, 0.89), decades(-4, -1), decades(-1, 1.3))
def test_a_pulse_train_gives_the_closed_form(form, period, at, width, decay):
    params = {"P": period, "at": at, "w": width, "m": decay / period}
    model = text({"x": f"m*({PULSES[form]}/w - x)"}, {"x": 0.3}, params=params)
    high = np.expm1(-decay * width) / np.expm1(-decay) / width
    point = sweep.run(model, progress=False)
    assert names(point.regime) == "limit_cycle"
    assert_allclose(point.period, period, rtol=1e-12)
    assert_allclose(point.exponent, -decay / period, rtol=1e-2)
    figures = [point.state_min[0], point.state_mean[0], point.state_max[0]]
    assert_allclose(figures, [high * np.exp(-decay * (1 - width)), 1, high], rtol=1e-4)


BUMPS = {
    "exp(-(z/w)^2)": np.sqrt(np.pi),
    "1/cosh(z/w)^2": 2,
    "1/(1 + (z/w)^4)": np.pi / np.sqrt(2),
    "max(0, 1 - abs(z/w))": 1,
    "(tanh(z/w + 1) - tanh(z/w - 1))": 4,
    "1/(1 + exp(z/w - 1)) - 1/(1 + exp(z/w + 1))": 2,
    "max(z/w, 0)*exp(-max(z/w, 0))": 1,
}


@pytest.mark.parametrize("bump", BUMPS)
def test_a_narrow_smooth_pulse_is_never_passed_over(bump):
    """The mean of x is the pulse's area over its period."""
    definitions = {"z": "mod(t, 1) - at"}
    model = text({"x": f"({bump})/w - x"}, {"x": 1}, definitions=definitions)
    cube = sweep.run(model, {"w": [1e-5, 1e-4, 1e-3], "at": [0.1, 0.37, 0.9]}, progress=False)
    assert_allclose(cube.state_mean, BUMPS[bump], rtol=1e-4)
    assert_allclose(cube.period, 1)


def test_simulate_passes_over_no_pulse():
    pulses = "1e4*(t > 50)*(t < 50.0001) + exp(-((t - 700)/0.01)^2)/0.01"
    path = sweep.simulate(text({"x": pulses}, {"x": 0}), [0, 100, 700.005, 1000])
    assert_allclose(
        path.x, 1 + np.sqrt(np.pi) * np.array([-(np.pi**-0.5), 0, (1 + erf(0.5)) / 2, 1]), atol=1e-7
    )


def test_max_step_finds_a_pulse_that_the_equations_hide():
    @sweep.model(states={"x": 1.0})
    def hidden(t, u, p):
        return jnp.interp(t, np.array([0, 500, 500.5, 501, 2000]), np.array([0.0, 0, 2, 0, 0]))

    assert_allclose(sweep.simulate(hidden, [0, 1000], solver={"max_step": 0.1}).x, [1, 2], 1e-6)
    cube = sweep.run(text(RM, XY), {"K": [4]}, solver={"max_step": 0.01})
    assert cube.steps > RM_PERIOD_AT_K4 / 0.01
    assert_allclose(cube.period, RM_PERIOD_AT_K4, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forcing", "declared", "period"),
    [
        ("sin(3*t + 1)", None, 2 * np.pi / 3),
        ("sin(pi*t)^2", None, 1),
        ("abs(cos(pi*t))", 1, 1),
        ("sin(t)", 6.2832, 2 * np.pi),
        ("sin(t)", "4*pi", 2 * np.pi),
        ("(mod(t, 2) < 1) + cos(2*pi*t/3)", None, 6),
        ("mod(floor(t/4), 2)", None, 8),
        ("(-1)^floor(t)", None, 2),
        ("2 + sin(2*pi*t/365)", None, 365),
        ("(t > 40)*sin(t) + exp(-t)", None, 2 * np.pi),
    ],
)
def test_the_forcing_period_is_found(forcing, declared, period):
    model = text({"x": f"{forcing} - x"}, {"x": 1}, forcing_period=declared)
    point = sweep.run(model)
    assert_allclose(point.period, period, rtol=1e-12)
    assert_allclose(point.exponent, -1, rtol=1e-3)


@pytest.mark.parametrize(
    ("forcing", "declared", "message"),
    [
        ("(mod(t, 365) < 0.01)", 1, "repeat after 365"),
        ("(mod(t, 2) < 0.001)", 1, "repeat after 2"),
        ("sin(t)", 6, "repeat after 6.28318"),
        ("t/100", None, r"neither ends.*min\(t, 100\)"),
        ("t/100", 5, "do not repeat"),
        ("sin(t^2)", None, "needs its forcing_period"),
        ("sin(t) + sin(sqrt(2)*t)", None, "no short common multiple"),
    ],
)
def test_a_false_period_or_an_endless_drift_is_refused(forcing, declared, message, tmp_path):
    model = text({"x": f"{forcing} - x"}, {"x": 1}, forcing_period=declared)
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(model, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("stimulus", "level"),
    [
        ("min(t/50, 2)", 2),
        ("3*exp(-t/7)", 0),
        ("tanh(t - 90)", 1),
        ("3*t^2/(100 + t^2)", 3),
        ("exp(t)/(1 + exp(t))", 1),
        ("t/(10 + t)", 1),
        ("(t < 30)*sin(t) + 1", 1),
    ],
)
def test_a_stimulus_that_ends_is_followed_to_its_end(stimulus, level):
    point = sweep.run(text({"x": f"{stimulus} - x"}, {"x": -1}))
    assert names(point.regime) == "sink"
    assert_allclose(point.state_mean, level, atol=1e-9)


def test_what_holds_after_a_stimulus_decides_the_fate():
    seeded = text({"x": "x*(x - 1)*(3 - x) + size*(t > 10)*(t < 10.001)*1000"}, {"x": 0})
    cube = sweep.run(seeded, {"size": [0, 0.9, 1.1]})
    assert list(names(cube.regime)) == ["extinction", "extinction", "sink"]
    assert_allclose(cube.sweep.explain(size=1.1).trajectory.x[-1], 3, rtol=0.05)


def stages(count):
    equations = {
        f"n{i}": f"g{i - 1}*n{i - 1} - (g{i} + m{i})*n{i}" if i else "births - (g0 + m0)*n0"
        for i in range(count)
    }
    return equations, {"births": f"b*n{count - 1}*exp(-n{count - 1})"}


def compartments(count):
    equations = {
        name: text.replace("births", "births*S") for name, text in stages(count)[0].items()
    }
    return equations | {"S": "0.1*(1 - S) - births*S"}, {"births": f"b*n{count - 1}"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [stages, compartments])
@pytest.mark.parametrize("count", [2, 4])
@settings(max_examples=10)
@given(st.lists(decades(-1, 1), min_size=8, max_size=8), st.integers(0, 1))
def test_listing_populations_changes_no_verdict(kind, count, rates, first):
    equations, definitions = kind(count)
    g, m = np.reshape(rates, (2, 4))[:, :count]
    params = {f"g{i}": g[i] for i in range(count)} | {f"m{i}": m[i] for i in range(count)}
    initial = (
        dict.fromkeys(equations, 0) | {f"n{first}": 0.01} | ({"S": 1} if "S" in equations else {})
    )
    model = text(equations, initial, definitions=definitions, params=params | {"b": 1})
    reproduction = np.array([0.05, 0.9, 1.1, 5, 300])
    axes = {"b": reproduction * np.prod(g + m) / np.prod(g[:-1])}
    group = [f"n{i}" for i in range(count)]
    inferred, listed = (sweep.run(model | {"populations": p}, axes) for p in (None, group))
    xr.testing.assert_equal(inferred, listed)
    assert_array_equal(inferred.sweep.mask("extinction"), reproduction < 1)
    assert extinct(inferred.isel(b=0)) == group
    assert inferred.sweep.mask("extinction", "sink", "limit_cycle").all()
    unlisted = sweep.run(model | {"populations": []}, axes)
    assert_array_equal(unlisted.regime, inferred.attractor)
    assert_array_equal(unlisted.state_min, inferred.state_min)


@pytest.mark.parametrize(
    ("equations", "axes"),
    [
        ({"x": "max(0, a + b - 1.9) - x"}, {"a": np.linspace(0, 1, 9), "b": np.linspace(0, 1, 9)}),
        (
            RM | {"n": f"-({RM['x']}) - ({RM['y']}) + (a - b)*(1 - n)"},
            {"a": [0.1, 0.2, 0.3], "b": [0.1], "K": [4]},
        ),
        ({"x": "i + x*(x - 1)*(2 - x)"}, {"i": [-0.1, 0, 0.1], "initial_x": [-1, 0, 0.5]}),
    ],
    ids=["an inflow in a corner", "a total at one value", "an inflow of either sign"],
)
def test_a_point_gets_the_label_that_it_would_get_alone(equations, axes):
    model = text(equations, dict.fromkeys(equations, 1.2))
    whole = sweep.run(model, axes)
    for corner in (0, 1, -1):
        alone = {name: [values[min(corner, len(values) - 1)]] for name, values in axes.items()}
        xr.testing.assert_equal(sweep.run(model, alone), whole.sel(alone))
    assert whole.sweep.mask("sink", "extinction", "limit_cycle").all()


def test_a_group_dies_out_though_its_inflow_is_positive_only_while_it_is_rare():
    equations = {"E": "b*(1 - E - I - R)*I - E", "I": "E - I", "R": "I - 0.1*R"}
    cube = sweep.run(text(equations, {"E": 0, "I": 0.001, "R": 0}), {"b": [0.9, 1.2]})
    assert list(names(cube.regime)) == ["extinction", "sink"]
    assert extinct(cube.isel(b=0)) == ["E", "I"]
    assert_allclose(cube.state_mean[1], np.array([1, 1, 10]) / 72, rtol=1e-6)


def test_the_states_of_lorenz_are_no_populations():
    lorenz = {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}
    cube = sweep.run(text(lorenz, {"x": 0, "y": 1, "z": 0}), {"rho": [0.5, 10]})
    assert list(names(cube.regime)) == ["sink", "sink"]


def test_a_state_that_keeps_its_sign_may_have_an_attractor_below_zero():
    assert sweep.run(text({"x": "0.1 + x - x^3"}, {"x": 1}), starts=16).n_attractors == 2


def test_a_running_total_is_left_out_unless_it_comes_to_rest(capsys):
    equations = {"S": "0.1*(1 - S) - b*S*I", "I": "b*S*I - I", "C": "I"}
    cube = sweep.run(text(equations, {"S": 1, "I": 0.01, "C": 0}), {"b": [0, 4]})
    assert "running totals that affect nothing: C" in capsys.readouterr().out
    assert list(names(cube.regime)) == ["extinction", "sink"]
    assert_allclose(cube.state_mean, [[1, 0, 0.01], [0.25, 0.075, np.nan]], rtol=1e-5)


def test_frequencies_stay_on_a_simplex_that_repels():
    payoffs = {"a": "-2 + win*b - c", "b": "-2 + win*c - a", "c": "-2 + win*a - b"}
    mean = " + ".join(f"{name}*({payoff})" for name, payoff in payoffs.items())
    equations = {name: f"{name}*({payoff} - ({mean}))" for name, payoff in payoffs.items()}
    model = text(equations, {"a": 0.5, "b": 0.3, "c": 0.2}, params={"win": 1})
    cube = sweep.run(model, {"win": [0.5, 1, 2]})
    assert list(names(cube.regime)) == ["heteroclinic", "neutral", "sink"]
    assert_allclose(cube.state_mean[2], 1 / 3, rtol=1e-6)
    assert_allclose(sweep.simulate(model, 200).to_dataarray().sum("variable"), 1, rtol=1e-9)


def test_no_step_passes_a_double_root():
    model = text({"x": "r*x*(1 - x/K) - r*K/4*share"}, {"x": 1}, populations=["x"])
    axes = {"r": [0.125, 1, 64], "K": [0.5, 1, 1.25], "share": [1 - 1e-9, 1, 1 + 1e-6]}
    regimes = names(sweep.run(model, axes).regime)
    assert (regimes[..., 0] == "sink").all() and (regimes[..., 2] == "extinction").all()
    assert np.isin(regimes[..., 1], ["sink", "undecided"]).all()


def test_a_trajectory_slides_to_rest_on_a_switch():
    model = text({"x": "1 - x - 2*(x > 0.25) + y", "y": "x - 3*y"}, {"x": 0, "y": 0})
    point = sweep.run(model)
    assert names(point.regime) == "sink"
    assert_allclose(point.state_mean, [0.25, 0.25 / 3], rtol=1e-8)
    assert_allclose(point.exponent, -3, rtol=1e-6)
    assert_allclose(sweep.simulate(model, [0, 3, 30]).x[1:], 0.25, rtol=1e-8)


def test_dry_friction_brings_an_oscillator_to_rest():
    """Each half swing is 0.6 shorter, until the spring cannot overcome the friction."""
    point = sweep.run(text({"x": "v", "v": "-x - 0.3*sign(v)"}, {"x": 2, "v": 0}))
    assert names(point.regime) == "sink"
    assert_allclose(point.state_mean, [-0.2, 0], atol=1e-4)
    assert np.isnan(point.exponent)


def test_a_relay_oscillator_has_the_exponent_that_its_jumps_give():
    """Each half turn maps the speed v to q*(v + 2), with q = exp(-damping*pi/omega)."""
    damping = np.array([0.05, 0.2])
    model = text({"x": "v", "v": "-x - 2*d*v + sign(v)"}, {"x": 0.1, "v": 1})
    cube = sweep.run(model, {"d": damping})
    omega = np.sqrt(1 - damping**2)
    q = np.exp(-damping * np.pi / omega)
    assert_allclose(cube.period, 2 * np.pi / omega, rtol=1e-5)
    assert_allclose(cube.state_max.sel(state="x"), (1 + q) / (1 - q), rtol=1e-4)
    assert_allclose(cube.exponent, -damping, rtol=1e-2)


@pytest.mark.parametrize("op", sorted(OPERATIONS.keys() - {"is_finite", "select", "or"}))
def test_bounds_hold_every_value(op):
    random, count = np.random.default_rng(0), 4000
    binary = ("add", "sub", "mul", "div", "pow", "rem", "max", "min", "atan2", "lt", "le", "eq")
    ends = np.sort(np.round(random.normal(size=(1 + (op in binary), 2, count)) * 3, 1), axis=1)
    ends[-1, 1, ::2] = ends[-1, 0, ::2]
    args = [intervals.Interval(*pair) for pair in ends]
    for extra in ([-2], [-1], [2], [3]) if op == "integer_pow" else ([],):
        with np.errstate(all="ignore"):
            low, high = intervals.bounds(np, op, *args, *map(intervals.exactly, extra))
            for share in random.uniform(size=(20, len(args), count)):
                values = OPERATIONS[op](np, *(ends[:, 0] + share * np.ptp(ends, axis=1)), *extra)
                assert not (
                    (values < low - 1e-12 * abs(low)) | (values > high + 1e-12 * abs(high))
                ).any()
