"""Peaks, maxima, spectra, transients and outputs, against scipy and closed forms."""

import numpy as np
import pytest
from helpers import load, names
from numpy.testing import assert_allclose, assert_array_equal
from oracle import numpy_field
from scipy.integrate import odeint, solve_ivp

import sweep

SPECTRA = {case["id"]: case for case in load("spectra.json")["cases"]}
HINDMARSH_ROSE = {
    "equations": {
        "x": "y - x^3 + b*x^2 - z + I",
        "y": "1 - 5*x^2 - y",
        "z": "0.01*(4*(x + 1.6) - z)",
    },
    "params": {"b": 3, "I": 2},
    "initial": {"x": -1, "y": -5, "z": 2},
}
RING = {
    "equations": {"x": "x*(a - x^2 - y^2) - y", "y": "y*(a - x^2 - y^2) + x", "z": "k*(1 - z)"},
    "params": {"a": 4, "k": 300},
    "initial": {"x": 3, "y": 0, "z": 0},
    "outputs": {"square": "x^2", "above": "x > 1", "clock": "t"},
}
"""A circle of radius sqrt(a), beside a stiff state that comes to rest."""


def table(case):
    return {key: case[key] for key in ("equations", "params", "initial", "populations")}


def run(*args, **kwargs):
    return sweep.run(*args, progress=False, **kwargs)


def maxima_by_scipy(model, params, transient, period):
    """Each state's maxima in one period."""
    field = numpy_field(model["equations"], model["params"] | params)
    start = list(model["initial"].values())
    start = odeint(field, start, [0, transient], tfirst=True, rtol=1e-9, atol=1e-11, mxstep=10**7)
    events = [lambda t, u, i=i: field(t, u)[i] for i in range(3)]
    for event in events:
        event.direction = -1
    path = solve_ivp(field, (0, period), start[1], "DOP853", events=events, rtol=1e-9, atol=1e-12)
    assert_allclose(path.y[:, -1], start[1], atol=2e-2)
    return [np.sort(states[:, i]) for i, states in enumerate(path.y_events)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "axis", "values", "transient", "of_x"),
    [
        (table(SPECTRA["rossler"]), "c", [2.5, 3.5, 4.0, 4.16], 500, [1, 2, 4, 8]),
        (HINDMARSH_ROSE, "I", [1.8, 2.3, 2.7, 3.25, 3.4], 2500, None),
    ],
    ids=["rossler", "hindmarsh_rose"],
)
def test_peaks_and_their_heights_are_scipys_events(model, axis, values, transient, of_x):
    cube = run(model, {axis: values}, measure=["peaks", "maxima"])
    assert len(np.unique(cube.peaks[:, 0])) >= 3
    assert of_x is None or cube.peaks[:, 0].values.tolist() == of_x
    for value in values:
        point = cube.sel({axis: value})
        expected = maxima_by_scipy(model, {axis: value}, transient, float(point.period))
        assert point.peaks.values.tolist() == [len(heights) for heights in expected]
        for found, heights in zip(point.maxima.values, expected, strict=True):
            assert_allclose(np.sort(found[np.isfinite(found)]), heights, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_of_chaos(name):
    point, expected = run(table(SPECTRA[name]), measure="spectrum"), SPECTRA[name]["exponents"]
    assert (abs(point.spectrum - expected) < 0.1 * np.maximum(np.abs(expected), expected[0])).all()


def test_chaos_has_no_peak_count_and_a_sample_of_maxima():
    point = run(table(SPECTRA["rossler"]), {"c": [5.7]}, measure="peaks,maxima").isel(c=0)
    assert (point.peaks == -1).all()
    heights = point.maxima.sel(state="x").values
    assert np.isfinite(heights).all() and len(np.unique(heights.round(3))) > 200
    assert heights.max() == pytest.approx(float(point.state_max[0]), rel=0.01)


@pytest.mark.quick
def test_every_measure_of_a_circle_and_of_its_centre():
    cube = run(RING, {"a": [-1, 4]}, measure=["peaks", "maxima", "spectrum", "transient"])
    assert cube.peaks.values.tolist() == [[0, 0, 0], [1, 1, 0]]  # z has only the solver's ripple
    assert cube.maxima[0].isnull().all() and cube.maxima[1].count() == 2
    assert_allclose(cube.maxima[1, :2, 0], 2, rtol=1e-5)
    assert_allclose(cube.spectrum, [[-1, -1, -300], [0, -8, -300]], rtol=1e-2, atol=1e-5)
    assert_allclose(cube.transient_max.sel(state=["x", "z"]), [[3, 1], [3, 1]], rtol=1e-5)
    assert (cube.transient_min.sel(state="z") == 0).all()
    ring = cube.isel(a=1)
    assert_allclose(ring.output_max, [4, 1, np.nan], rtol=1e-5)
    assert_allclose(ring.output_min, [0, 0, np.nan], atol=1e-5)
    assert_allclose(ring.output_mean, [2, 1 / 3, np.nan], rtol=3e-3)
    assert_allclose(cube.output_mean[0], [0, 0, np.nan], atol=1e-12)


def test_an_epidemics_peak_is_its_closed_form():
    model = {
        "equations": {"S": "-b*S*I", "I": "b*S*I - I", "cases": "b*S*I"},
        "params": {"b": 2},
        "initial": {"S": 1, "I": 1e-6, "cases": 0},
    }
    b = np.array([0.5, 1.2, 2, 5, 15])
    cube = run(model, {"b": b}, measure="transient")
    peak = np.where(b > 1, 1 + 1e-6 - (1 + np.log(b)) / b, 1e-6)
    assert_allclose(cube.transient_max.sel(state="I"), peak, rtol=2e-5)
    assert (cube.transient_min.sel(state="I") == 0).all()
    assert_allclose(cube.transient_max.sel(state="cases"), 1 - cube.state_min.sel(state="S"), 1e-3)


def test_a_transient_includes_the_stimulus():
    model = {"equations": {"x": "100*(t > 5)*(t < 5.01) - x"}, "initial": {"x": 0}}
    assert_allclose(run(model, measure="transient").transient_max, -100 * np.expm1(-0.01), 1e-5)


def test_a_forced_model_gives_stroboscopic_samples():
    model = {"equations": {"x": "cos(t) - x"}, "initial": {"x": 0}, "outputs": {"y": "x*cos(t)"}}
    point = run(model, measure=["maxima", "spectrum"])
    assert_allclose(point.maxima[0, :2], [0.5, np.nan], rtol=1e-5)
    assert_allclose([point.spectrum[0], point.output_mean[0]], [-1, 0.25], rtol=1e-4)


def test_the_yield_of_the_harvested_model_is_its_harvest_terms():
    point = run("harvesting_fear")
    assert names(point.regime) == "sink"
    (x, y), p = point.state_mean.values, sweep.load_model("harvesting_fear").params
    prey = p["k4"] * p["E"] * p["m"] * x / (p["k5"] * p["E"] + p["m"] * x)
    predators = p["k9"] * p["E"] * y / (p["k10"] * p["E"] + y)
    assert_allclose(point.output_mean.sel(output="yield"), prey + predators)


def test_measures_are_stored_retried_and_exported(cli, tmp_path):
    axes, store = {"a": [-1, 4]}, tmp_path / "ring.zarr"
    how = {"measure": ["peaks", "maxima"], "solver": {"max_steps": 30}, "store": store}
    assert run(RING, axes, **how).peaks[1].values.tolist() == [-1, -1, -1]
    cube = run(RING, axes, retry=10**6, **how)
    assert_array_equal(cube.maxima, run(RING, axes, measure="maxima").maxima)
    cli("export", store, "-o", "ring.csv")
    header = (tmp_path / "ring.csv").read_text().splitlines()[0].split(",")
    assert {"peaks_x", "maxima_y_0", "output_mean_square"} <= set(header)
    assert "maxima_y_255" not in header
    with pytest.raises(sweep.InputError, match="measure"):
        run(RING, axes, **how | {"measure": "peaks"})


def test_an_axis_keeps_its_name_beside_a_measure(tmp_path):
    model = {
        "equations": {"x": "peaks - order*x"},
        "initial": {"x": 0},
        "params": {"peaks": 1, "order": 1},
    }
    axes = {"peaks": [1, 2], "order": [3, 4]}
    cube = run(model, axes, measure=["peaks", "spectrum"], store=tmp_path / "cube.zarr")
    assert cube.regime.dims == ("peaks", "order") and (cube.measure_peaks == 0).all()
    assert_allclose(cube.spectrum.sel(peaks=1, measure_order=0), [-3, -4])


def test_an_unknown_measure_is_refused():
    with pytest.raises(sweep.InputError, match="peaks"):
        run(RING, measure=["peak"])
