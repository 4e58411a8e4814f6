"""Discrete models, against recomputed attractors, closed forms and plain iteration."""

import numpy as np
import pytest
from helpers import extinct, load, names
from numpy.testing import assert_allclose, assert_array_equal
from oracle import numpy_field

import sweep

CASES = load("discrete.json")["cases"]
ATTRACTORS = [(case, attractor) for case in CASES for attractor in case["attractors"]]


def table(case):
    keys = ("equations", "params", "initial", "populations")
    return {key: case[key] for key in keys} | {"discrete": True}


def one_state(equation, start=0.3, **params):
    return {
        "equations": {"x": equation},
        "params": params,
        "initial": {"x": start},
        "discrete": True,
    }


def run(*args, **kwargs):
    return sweep.run(*args, progress=False, **kwargs)


LOGISTIC, RICKER = table(CASES[0]), one_state("x*exp(r*(1 - x))", r=1)


@pytest.mark.parametrize(
    ("case", "expected"), ATTRACTORS, ids=[f"{c['id']}-{a['params']}" for c, a in ATTRACTORS]
)
def test_reference_attractor(case, expected):
    point = run(table(case), params=expected["params"], measure="spectrum")
    assert names(point.regime) == expected["regime"]
    exponents = expected["exponents"]
    periodic = "period" in expected
    error = {"atol": 2e-4} if periodic else {"rtol": 0.05, "atol": 1e-3}
    assert_allclose(point.exponent, exponents[0], **error)
    assert_allclose(point.spectrum, exponents, **error)
    assert_array_equal(
        point.period, expected["period"] if expected.get("period", 1) > 1 else np.nan
    )
    if "orbit" in expected:
        orbit = np.array(expected["orbit"])
        figures = orbit.min(axis=0), orbit.max(axis=0), orbit.mean(axis=0)
        assert_allclose([point.state_min, point.state_max, point.state_mean], figures, rtol=1e-7)


@pytest.mark.quick
def test_periods_along_the_logistic_cascade_are_those_of_plain_iteration():
    r = np.linspace(0.5, 3.999, 700)
    cube, x = run(LOGISTIC, {"r": r}, measure="maxima"), np.full(len(r), 0.3)
    for _ in range(30_000):
        x = r * x * (1 - x)
    orbit = np.array([x := r * x * (1 - x) for _ in range(400)])
    repeats = np.abs(orbit[1:201] - orbit[0]) < 1e-9
    period = np.where(repeats.any(axis=0), repeats.argmax(axis=0) + 1, 0)
    exponent = np.log(np.abs(r * (1 - 2 * orbit))).mean(axis=0)
    regime = names(cube.regime)
    assert (regime[r < 1] == "extinction").all() and (regime[(r > 1) & (r < 3)] == "sink").all()
    assert_array_equal(cube.period[period > 1], period[period > 1])
    assert (regime[(period == 0) & (exponent > 0.02)] == "chaos").all()
    for i in np.flatnonzero(period > 1):
        found = cube.maxima.values[i, 0]
        assert_allclose(np.sort(found[np.isfinite(found)]), np.sort(orbit[: period[i], i]), 1e-6)


def test_a_trough_that_would_underflow_is_no_extinction():
    cube = run(RICKER, {"r": [8.0, 9.5]})
    assert not cube.extinct.any()
    assert_allclose(cube.state_mean, 1, rtol=0.3)  # the logarithm's changes sum to nothing
    w = [np.log(0.3)]
    for _ in range(1200):
        w.append(w[-1] + 9.5 * (1 - np.exp(w[-1])))
    assert min(w) < -800
    path = sweep.simulate(RICKER, 1200, params={"r": 9.5})
    first_peaks = [np.flatnonzero(np.array(x) > 1)[:2] for x in (np.exp(w), path.x)]
    assert_array_equal(*first_peaks)


def test_rare_parasitoids_die_out_only_where_they_cannot_invade():
    K = np.linspace(3.05, 6.95, 40)
    cube = run(table(CASES[3]), {"K": K})
    assert_array_equal(cube.extinct.sel(state="P"), 0.2 * K < 1)
    assert_allclose(cube.exponent[K < 5], np.log(0.2 * K[K < 5]), rtol=1e-5)


def test_stages_die_out_together_with_no_populations_listed():
    model = {
        "equations": {"J": "b*A*exp(-A)", "A": "0.5*J + 0.2*A"},
        "params": {"b": 1},
        "initial": {"J": 0, "A": 1},
        "discrete": True,
    }
    cube = run(model, {"b": [1.5, 1.7]})
    assert extinct(cube.isel(b=0)) == ["J", "A"]
    assert_allclose(cube.state_mean.sel(state="A")[1], np.log(1.7 * 0.5 / 0.8))


def test_a_state_may_change_sign_unless_it_is_a_listed_population():
    assert names(run(LOGISTIC, params={"r": 4.5}).reason) == "negative_population"
    unlisted = one_state("r*x*(1 - x)", r=4.5)
    assert names(run(unlisted).regime) == "diverged"
    mirrored = run(unlisted, params={"r": -1.2}, initial={"x": 0.1})
    assert mirrored.period == 2 and mirrored.state_min < 0


def test_a_start_on_an_unstable_fixed_point_is_not_chaos():
    point = run(one_state("1 - a*x^2", start=0.5, a=2))
    assert names(point.reason) == "unstable_equilibrium"


def test_seasons_in_a_map_give_a_whole_period():
    model = one_state("0.5*x + cos(2*pi*t/P)", P=2.5)
    point = run(model)
    assert point.period == 5
    assert_allclose(point.exponent, np.log(0.5), rtol=1e-6)
    with pytest.raises(sweep.InputError, match="whole number of iterations"):
        run(model, params={"P": np.pi})


def test_simulate_counts_iterations():
    x = [0.3]
    for _ in range(20):
        x.append(3.2 * x[-1] * (1 - x[-1]))
    assert_allclose(sweep.simulate(LOGISTIC, 20).x, x, rtol=1e-12)
    assert_allclose(sweep.simulate(LOGISTIC, [0, 7, 20]).x, np.take(x, [0, 7, 20]), rtol=1e-12)
    with pytest.raises(sweep.InputError, match="counts iterations"):
        sweep.simulate(LOGISTIC, [0, 0.5])


def test_several_starts_find_an_allee_threshold_and_explain_draws_a_map():
    cube = run(one_state("r*x^2/(1 + x^2)", start=2, r=3), {"r": [1.5, 3]}, starts=8)
    assert cube.n_attractors.values.tolist() == [1, 2]
    why = cube.sweep.explain(r=3)
    assert_allclose(why.trajectory.x[-1], (3 + 5**0.5) / 2)
    assert "an iteration" in " ".join(why.text.split())


def test_the_bundled_map_loses_its_prey_where_the_closed_form_says():
    cube = run("discrete_fear", {"k": np.linspace(0, 4, 60), "r": np.linspace(0.2, 6, 60)})
    assert_array_equal(cube.sweep.mask("extinction").T, cube.r / (1 + 0.3 * cube.k) < 0.16)
    assert cube.sweep.mask("sink", "limit_cycle", "chaos", "extinction").all()


def test_a_population_that_hardly_moves_is_not_taken_for_settled():
    hosts = {"H": "2*H*exp(-P)", "P": "H*(1 - exp(-P))"}  # its swings grow until one is bottomless
    outbreaks = {"equations": hosts, "initial": {"H": 1.5, "P": 0.7}, "discrete": True}
    assert names(run(outbreaks).regime) in ("undecided", "diverged")
    recessive = one_state("x*(1 - x/2)/(1 - x^2/2)")  # it falls as 1/t
    assert names(run(recessive).regime) in ("undecided", "extinction")


def iterated(model, params, count):
    """The last 200 states of plain iteration."""
    step, states = (
        numpy_field(model["equations"], model["params"] | params),
        [model["initial"].values()],
    )
    for t in range(count):
        states.append(step(t, states[-1]))
    return np.array(states[-200:])


@pytest.mark.parametrize("adults", [0, 0.3])
def test_a_stage_that_is_empty_in_some_years_is_not_extinct(adults):
    model = {
        "equations": {"J": "R*A*exp(-A - c*J)", "A": "0.8*J*exp(-c*A)"},
        "params": {"R": 3, "c": 2},
        "initial": {"J": 1, "A": adults},
        "discrete": True,
    }
    cube = run(model, {"R": [1, 3, 14, 25]})
    assert names(cube.regime).tolist() == ["extinction", "limit_cycle", "limit_cycle", "chaos"]
    assert_allclose(cube.period[1:3], [2, 4])
    assert_allclose(cube.exponent[0], np.log(0.8) / 2, rtol=1e-4)
    for R in (3, 14):
        orbit, point = iterated(model, {"R": R}, 1000), cube.sel(R=R)
        figures = orbit.min(axis=0), orbit.max(axis=0), orbit.mean(axis=0)
        assert_allclose([point.state_min, point.state_max, point.state_mean], figures, atol=1e-6)


def test_a_map_that_changes_nothing_has_no_exponent():
    assert np.isnan(run(RICKER, params={"r": 0}).exponent)


def test_an_orbit_diagram_is_not_drawn_from_a_model_that_has_changed():
    capacity = [1]

    @sweep.model(states={"x": 0.3}, params={"r": 2}, discrete=True)
    def ricker(t, x, r):
        return x * np.exp(r * (1 - x / capacity[0]))

    cube, capacity[0] = run(ricker, {"r": [2.2, 2.4]}), 5
    with pytest.raises(sweep.InputError, match="has changed"):
        cube.sweep.plot("maxima")
