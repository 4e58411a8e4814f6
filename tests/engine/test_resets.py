"""Resets that the state triggers, against closed forms, scipy and tests/data/resets.json."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES
from scipy.integrate import solve_ivp

import sweep
from sweep._codes import Reason, Regime

DATA = json.loads((Path(__file__).parents[1] / "data" / "resets.json").read_text())
CASES = {case["id"]: case for case in DATA["cases"]}
CHEAP = ("logistic_threshold_harvest", "pest_fear_holling", "bouncing_ball")
HARVEST, PEST, BALL = (CASES[name]["model"] for name in CHEAP)


def run(model, axes=None, **options):
    return sweep.run(sweep.load_model(model), axes or {}, workers=1, progress=False, **options)


def labels(cube):
    codes = zip(cube.regime.values.ravel(), cube.reason.values.ravel(), strict=True)
    return [(Reason(why) if why else Regime(regime)).name.lower() for regime, why in codes]


def table(equations, initial, *resets, **more):
    impulses = [{"when": when, "set": changes} for when, changes in resets]
    return {"equations": equations, "initial": initial, "impulses": impulses, **more}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=() if k in CHEAP else pytest.mark.slow) for k in CASES]
)
@pytest.mark.filterwarnings("ignore:The solver could not go on")
def test_reference_records(name):
    case, axes = CASES[name], CASES[name].get("axes", {})
    cube = run(case["model"], axes)
    assert json.loads(cube.attrs["populations"]) == case["populations"]
    assert labels(cube) == [record["regime"] for record in case["expect"]]
    for i, record in enumerate(case["expect"]):
        point = cube.isel(dict.fromkeys(axes, i))
        usual = 0 if record["regime"] == "sink" else -1
        assert point.resets == record.get("resets_per_period", usual)
        assert float(point.period) == pytest.approx(record.get("period", np.nan), 1e-4, nan_ok=True)
        for key, stored in (("min", point.state_min), ("max", point.state_max)):
            wanted = record["state"] if record["regime"] == "sink" else record.get(key, {})
            for state, value in wanted.items():
                assert float(stored.sel(state=state)) == pytest.approx(value, 1e-3, 1e-9)
        if "lyapunov" in record:
            assert float(point.exponent) == pytest.approx(record["lyapunov"], 0.1)
        for rtol in (1e-6, 1e-10) if (first := record.get("first_resets")) else ():
            params = {axis: values[i] for axis, values in axes.items()}
            times = [0, 1.001 * first[-1]]
            path = sweep.simulate(case["model"], times, params=params, solver={"rtol": rtol})
            np.testing.assert_allclose(path.attrs["reset_times"], first, rtol=10 * rtol)


def pest_flight(y, K):
    """From just after a spraying to just after the next: y, the time, and the integral of x."""

    def field(_, u):
        x, y, _ = u
        eaten = x * y / (1 + 0.5 * x)
        return [x * (1 - x / K) / (1 + 0.3 * y) - eaten, 0.2 * eaten - 0.16 * y, x]

    def threshold(_, u):
        return u[0] - 1.5

    threshold.terminal, threshold.direction = True, 1
    start = [1.05, y, 0]
    end = solve_ivp(field, (0, 200), start, "DOP853", events=threshold, rtol=1e-12, atol=1e-14)
    return end.y[1, -1] + 0.3, end.t[-1], end.y[2, -1]


@cache
def measured_pest():
    model = PEST | {"outputs": {"twice": "2*x"}}
    return run(model, {"K": [3.5, 8.0]}, measure=["peaks", "maxima", "spectrum", "transient"])


@pytest.mark.slow
@pytest.mark.parametrize(("K", "order"), [(3.5, 1), (8.0, 2)])
def test_multipliers_means_and_measures_are_those_of_scipys_return_map(K, order):
    point = measured_pest().sel(K=K)
    after = point.maxima.dropna("maximum")
    assert after.sizes["maximum"] == order
    np.testing.assert_allclose(after.sel(state="x"), 1.05, rtol=1e-9)
    ys = after.sel(state="y").values
    flights = np.array([pest_flight(y, K) for y in ys])
    np.testing.assert_allclose(flights[:, 0], np.roll(ys, -1), rtol=1e-4)
    slopes = [(pest_flight(y + 1e-6, K)[0] - pest_flight(y - 1e-6, K)[0]) / 2e-6 for y in ys]
    period, area = flights[:, 1:].sum(axis=0)
    exponent = np.log(abs(np.prod(slopes))) / period
    assert float(point.exponent) == pytest.approx(exponent, 0.02)
    np.testing.assert_allclose(point.spectrum, [0, exponent], atol=0.01 * -exponent)
    assert float(point.state_mean.sel(state="x")) == pytest.approx(area / period, 1e-4)
    assert point.output_mean.item() == pytest.approx(2 * area / period, 1e-4)
    assert point.output_max.item() == pytest.approx(3, 1e-6)
    assert point.peaks.sel(state="x") == order
    assert float(point.transient_max.sel(state="x")) == pytest.approx(1.5, 1e-9)


@pytest.mark.slow
def test_the_spectrum_of_chaos_goes_through_the_saltation_matrix():
    point = run(CASES["izhikevich_chaos"]["model"], measure="spectrum")
    np.testing.assert_allclose(point.spectrum, [0.0987, 0], atol=0.008)


def test_a_sink_just_inside_the_threshold_is_told_from_one_just_outside():
    gaps = np.array([1e-3, 1e-6, 1e-9])
    assert labels(run(HARVEST, {"h": 10 + gaps[::-1]})) == ["sink"] * 3
    cube = run(HARVEST, {"h": [*(10 - gaps), 10]}, solver={"max_steps": 20_000})
    assert cube.regime.values.tolist() == [Regime.LIMIT_CYCLE] * 2 + [Regime.UNDECIDED] * 2
    h = 10 - gaps[:2]
    np.testing.assert_allclose(cube.period[:2], np.log((10 - 0.4 * h) / 0.4 / gaps[:2]) / 0.8, 1e-4)


def test_a_spiral_into_a_sink_may_not_overshoot_the_threshold():
    """x = 1 - exp(-t/20) cos(t) peaks once, however near to the sink it starts."""
    model = table(
        {"x": "-(x - 1)/20 + y", "y": "-(x - 1) - y/20"},
        {"x": 0.999, "y": 0},
        ("x >= h", {"x": "0.999", "y": "0"}),
        params={"h": 1},
    )
    top = np.pi - np.arctan(1 / 20)
    peak = -1e-3 * np.exp(-top / 20) * np.cos(top)
    cube = run(model, {"h": 1 + peak * np.array([0.5, 0.999, 1.001, 2])})
    assert labels(cube) == ["limit_cycle", "limit_cycle", "sink", "sink"]


@pytest.mark.parametrize(("when", "fires"), [("x >= h", False), ("x > h", True)])
def test_a_start_on_the_threshold_meets_only_a_condition_that_includes_it(when, fires):
    model = HARVEST | {"impulses": [{"when": when, "set": {"x": "(1 - p)*x"}}]}
    for h in (0.1, 0.7, 3, 5.3):
        path = sweep.simulate(model, [0, 0.01], params={"h": h}, initial={"x": h})
        assert len(path.attrs["reset_times"]) == fires


def test_a_ball_is_zeno_on_any_floor_unless_it_keeps_its_speed():
    model = table(
        {"x": "v", "v": "-9.81"},
        {"x": 101, "v": 0},
        ("x <= floor", {"v": "-k*v"}),
        params={"floor": 0, "k": 1},
    )
    cube = run(
        model,
        {"floor": [-3, 0, 100], "k": [0.001, 0.3, 0.9, 0.99, 1]},
        solver={"max_steps": 50_000},
    )
    assert labels(cube) == (["zeno"] * 4 + ["neutral"]) * 3
    np.testing.assert_allclose(cube.period[:, -1], np.sqrt(8 * (101 - cube.floor) / 9.81), 1e-6)
    with pytest.warns(RuntimeWarning, match=r"past t = 4\.06371.*Infinitely many"):
        sweep.simulate(BALL, 10)


def test_a_thermostat_cycles_with_a_gap_and_chatters_without():
    model = table(
        {"x": "2*on - x", "on": "0"},
        {"x": 0.2, "on": 1},
        ("x > 1 + gap", {"on": "0"}),
        ("x < 1 - gap", {"on": "1"}),
        params={"gap": 0},
    )
    cube = run(model, {"gap": [0, 1e-3, 0.5, 1.5]})
    assert labels(cube) == ["zeno", "limit_cycle", "limit_cycle", "sink"]
    gap = cube.gap[1:3]
    np.testing.assert_allclose(cube.period[1:3], 2 * np.log((1 + gap) / (1 - gap)), 1e-5)
    assert cube.resets.values.tolist() == [-1, 2, 2, 0]


def test_a_restocked_population_is_not_extinct_however_low_it_falls_first():
    model = table(
        {"x": "x*(1 - x)", "y": "-y*x"},
        {"x": 0.5, "y": 1},
        ("y <= low", {"y": "y + 0.5"}),
        params={"low": 0},
    )
    cube = run(model, {"low": [-1, 1e-30, 1e-12, 1e-2]})
    assert labels(cube) == ["extinction"] + ["limit_cycle"] * 3
    np.testing.assert_allclose(cube.period[1:], np.log(1 + 0.5 / cube.low[1:]), 1e-5)


@pytest.mark.slow
def test_nor_is_one_that_fades_beside_a_cycle():
    model = table(
        {"x": "x*(1 - x/4) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)", "z": "-z/10"},
        {"x": 1, "y": 1, "z": 1},
        ("z <= low", {"z": "1"}),
        params={"low": 0},
    )
    cube = run(model, {"low": [-1, 1e-20]}, solver={"max_steps": 50_000})
    assert cube.extinct.sel(state="z").values.tolist() == [True, False]


def test_shooting_does_not_leap_over_a_threshold_to_the_cycle_beyond_it():
    """The radius grows slowly towards 1, unless it is halved on the way."""
    model = table(
        {"x": "x*(1 - x^2 - y^2)/200 - y", "y": "y*(1 - x^2 - y^2)/200 + x"},
        {"x": 0.5, "y": 0},
        ("x^2 + y^2 >= R^2", {"x": "0.5", "y": "0"}),
        params={"R": 1},
    )
    cube = run(model, {"R": [0.9, 0.999, 0.9999, 1.001]})
    R = cube.R.values[:3]
    assert cube.resets.values.tolist() == [1, 1, 1, 0]
    np.testing.assert_allclose(cube.period, [*100 * np.log(3 * R**2 / (1 - R**2)), 2 * np.pi], 1e-4)


def test_an_impulse_may_trigger_a_reset_and_a_switch_may_share_its_threshold():
    model = table(
        {"x": "-x*(1 + (x > 1))"}, {"x": 0.1}, ("x > 1", {"x": "x/4"}), params={"dose": 1}
    ) | {"forcing_period": 1}
    model["impulses"].append({"at": 0, "set": {"x": "x + dose"}})
    cube = run(model, {"dose": [0.5, 2]})
    assert cube.resets.values.tolist() == [0, 1]
    after = np.array([0.5 / (1 - 1 / np.e), 0.5 / (1 - 0.25 / np.e)])
    np.testing.assert_allclose(cube.state_min.values.ravel(), after / np.e, 1e-5)


def test_resets_at_fixed_times_are_a_stimulus_after_which_a_total_is_conserved():
    model = table(
        {"a": "k*(b - a)", "b": "k*(a - b)", "k": "0"},
        {"a": 0, "b": 0, "k": 0},
        ("t > 0", {"a": "a + 1"}),
        ("(t >= 50)*(t < 50.001)", {"b": "b + 3"}),
        ("t >= 1000", {"k": "2"}),
    )
    point = run(model)
    assert labels(point) == ["sink"]
    np.testing.assert_allclose(point.state_mean, [2, 2, 2], 1e-6)


def test_a_counter_of_resets_is_a_running_total():
    model = table({"v": "2 - v", "n": "0"}, {"v": 0, "n": 0}, ("v >= 1", {"v": "0", "n": "n + 1"}))
    point = run(model)
    assert float(point.period) == pytest.approx(np.log(2), 1e-6)
    assert sweep.simulate(model, 7.0).n[-1] == 10


@pytest.mark.slow
def test_a_spike_that_overflows_a_trial_step_is_still_found():
    model = table({"v": "1 + exp(v)"}, {"v": 0}, ("v >= top", {"v": "0"}), params={"top": 1})
    cube = run(model, {"top": [5, 30, 100]})
    np.testing.assert_allclose(cube.period, np.log(2 / (1 + np.exp(-cube.top))), 1e-5)


@pytest.mark.slow
def test_several_starts_find_the_sink_beyond_the_threshold():
    assert run(HARVEST, {"h": [6, 12]}, starts=16).n_attractors.values.tolist() == [2, 1]


def test_a_python_model_takes_functions_for_its_condition_and_new_values():
    reset = {"when": lambda t, u, p: u.x >= p.h and u.x < 99, "set": {"x": lambda t, u, p: u.x / 2}}

    @sweep.model(states={"x": 1.0}, params={"h": 2.0}, impulses=[reset])
    def growth(t, u, p):
        return [u.x]

    times = sweep.simulate(growth, 500.0 * np.array([0, 1])).attrs["reset_times"]
    np.testing.assert_allclose(times, np.log(2) * np.arange(1, 722), 1e-9)


@pytest.mark.parametrize(
    ("reset", "message"),
    [
        ({"when": "x - h", "set": {"x": 0}}, "no comparison"),
        ({"when": "x > h", "at": 0, "set": {"x": 0}}, "both at and when"),
        ({"if": "x > h", "set": {"x": 0}}, "Write it as when"),
        ({"when": "x > level", "set": {"x": 0}}, "level"),
        ({"when": "x > h", "set": {"h": 0}}, "state 'h'"),
    ],
)
def test_a_faulty_reset_is_refused(reset, message):
    with pytest.raises(sweep.InputError, match=message):
        run(HARVEST | {"impulses": [reset]})


def test_the_analysis_refuses_resets():
    with pytest.raises(sweep.InputError, match="has resets"):
        sweep.equilibria(PEST)


def test_noise_is_refused_with_resets():
    with pytest.raises(sweep.InputError, match="Noise together with resets"):
        sweep.load_model(HARVEST | {"noise": {"x": "x/10"}})


def test_the_bundled_model_is_the_reference_one():
    case = CASES["pest_fear_holling"]
    cube = run("pest_control", case["axes"])
    periods = [record.get("period", np.nan) for record in case["expect"]]
    np.testing.assert_allclose(cube.period, periods, 1e-4)
    assert "Each period has 2 resets" in " ".join(str(cube.sweep.explain(K=8)).split())


def test_a_cycle_that_was_gone_round_twice_keeps_its_own_order():
    axes = {"K": np.linspace(13, 25, 85), "k": np.linspace(0.618, 0.638, 5)}
    assert (run("pest_control", axes).resets == 2).all()


@pytest.mark.slow
def test_each_reset_makes_one_peak_whichever_way_it_jumps():
    cube = run("pest_control", {"K": np.linspace(3.6, 20, 60)}, measure="peaks")
    assert (cube.peaks.sel(state="x") == cube.resets).all()
    assert (cube.peaks.sel(state="y") == cube.resets).all()


def test_a_stored_cube_resumes_and_only_resets_raise_its_version(tmp_path):
    folder = shutil.copytree(FIXTURES / "v2-resets", tmp_path / "copy")
    before = sweep.open(folder / "ball.zarr").compute()
    assert labels(before) == ["zeno", "neutral", "pending", "pending"]
    cube = sweep.run(folder / "ball.toml", store=folder / "ball.zarr", progress=False)
    assert labels(cube) == ["zeno", "neutral", "zeno", "neutral"]
    assert cube.resets.values.ravel().tolist() == [-1, 1, -1, 1]
    assert cube.attrs == before.attrs and cube.attrs["format_version"] == 2
    plain = run(HARVEST | {"impulses": []})
    assert plain.attrs["format_version"] == 1 and "resets" not in plain


def test_a_jump_is_drawn_as_a_break_in_the_line():
    path = sweep.simulate(HARVEST, 10.0)
    dotted, line = sweep.plot_series(path).axes[0].lines
    assert np.isnan(line.get_ydata()).sum() == len(path.attrs["reset_times"]) == 3
    assert dotted.get_linestyle() == ":"
    assert np.nanmax(np.abs(np.diff(line.get_ydata()))) < 0.1


@pytest.mark.slow
def test_a_refined_map_has_the_orders_of_the_full_one():
    axes = {"K": np.linspace(1.5, 9, 129), "k": np.linspace(0.2, 1, 65)}
    full, refined = (run("pest_control", axes, refine=on) for on in (False, True))
    assert refined.inferred.any() and (refined.resets == full.resets).all()
    np.testing.assert_allclose(refined.period, full.period, 2e-3)
