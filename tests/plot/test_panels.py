"""The panels for measures, outputs and communities, and the pictures of discrete models."""

import numpy as np
import pandas as pd
import pytest
from cubes import faults_of, made
from matplotlib import pyplot
from matplotlib.colors import to_hex

import sweep
from sweep._plot.bifurcations import draw_branches
from sweep._plot.look import USUAL

AXES = {"k": np.linspace(0, 1, 20), "s": np.linspace(1, 2, 30)}
LOGISTIC = {"equations": {"x": "r*x*(1 - x)"}, "params": {"r": 3.2}, "initial": {"x": 0.3}}
LOGISTIC |= {"discrete": True}


@pytest.fixture(scope="module")
def cube():
    random = np.random.default_rng(0).random
    peaks = np.stack([2 ** (np.indices((20, 30))[1] // 5), np.indices((20, 30))[0] - 1], axis=-1)
    ends = {f"transient_{end}": random((20, 30, 2)) for end in ("min", "max")}
    ends |= {f"output_{end}": random((20, 30, 1)) for end in ("min", "max", "mean")}
    spectrum = np.sort(random((20, 30, 2)) - 0.9)[..., ::-1]
    return made(AXES, peaks=peaks, spectrum=spectrum, **ends).assign_coords(output=["catch"])


def image(cube, *panel, **options):
    return cube.sweep.plot(*panel, **options).axes[0].images[0]


def shown(cube, *panel, **options):
    return image(cube, *panel, **options).get_array().filled(np.nan).T


def test_each_panel_shows_its_variable(cube):
    y = cube.sel(state="y")
    for panel, values in {
        "min:y": y.state_min.where(~y.extinct),
        "state_max_y": y.state_max.where(~y.extinct),
        "amplitude:y": (y.state_max - y.state_min).where(~y.extinct),
        "transient_max:y": y.transient_max,  # also where it dies out, as an epidemic does
        "transient_min": cube.transient_min.sel(state="x"),
        "peaks:y": y.peaks.where(y.peaks >= 0),
        "catch": cube.output_mean[..., 0],
        "min:catch": cube.output_min[..., 0],
        "lyapunov": cube.spectrum[..., 0],
        "lyapunov:2": cube.spectrum[..., 1],
        "survivors": (~cube.extinct).sum("state"),
    }.items():
        np.testing.assert_array_equal(shown(cube, panel), values, err_msg=panel)
    np.testing.assert_array_equal(shown(cube, "peaks", state="y"), shown(cube, "peaks:y"))


def test_each_number_of_peaks_has_a_colour_of_its_own_on_every_map(cube):
    doubling, adding = image(cube, "peaks"), image(cube, "peaks:y")
    labels = [label.get_text() for label in doubling.colorbar.ax.get_yticklabels()]
    assert labels == ["1", "2", "4", "8", "16", "32"]
    assert len({to_hex(doubling.to_rgba(int(n))) for n in labels}) == 6
    assert len({to_hex(adding.to_rgba(n)) for n in range(19)}) == 19
    assert doubling.to_rgba(16) == adding.to_rgba(16)


def test_lyapunov_exponents_diverge_from_white_at_zero(cube):
    for drawn in (image(cube, "lyapunov"), image(cube, "spectrum", vmin=-1, vmax=0.05)):
        (red, _, blue, _), low = drawn.to_rgba(0.05), drawn.to_rgba(-0.5)
        assert drawn.norm(0) == 0.5 and red > blue + 0.2 and low[2] > low[0] + 0.2


def test_names_that_were_taken_keep_their_meaning():
    cube = made({"peaks": AXES["k"], "s": AXES["s"]}, states=("survivors", "amplitude"))
    cube["measure_peaks"] = cube.extinct * 0 + 3
    for name in cube.state.values:
        state = cube.sel(state=name)
        np.testing.assert_array_equal(shown(cube, name), state.state_mean.where(~state.extinct))
    assert (shown(cube, "peaks") == 3).all()
    assert "peaks = 1" in cube.sweep.plot("period", peaks=1).get_suptitle()


def test_a_panel_that_the_cube_lacks_names_its_measure(cube):
    for draw, words in (
        (lambda: made(AXES).sweep.plot("peaks"), r'measure=\["peaks"\]'),
        (lambda: made(AXES).sweep.plot("transient_max:x"), "--measure transient"),
        (lambda: cube.sweep.plot("maxima"), "needs one axis"),
        (lambda: cube.sweep.plot("peaks:Y"), "Did you mean 'y'"),
        (lambda: cube.sweep.plot("lyapunov:3"), "from 1 to 2"),
        (lambda: cube.sweep.plot("period", state="x"), "takes no state"),
    ):
        with pytest.raises(sweep.InputError, match=words):
            draw()


def test_a_community_is_shown_by_its_survivors():
    cube = made({"k": AXES["k"], "s": np.arange(100.0)}, states=[f"N[{i}]" for i in range(30)])
    figure = cube.sweep.plot()
    titles = [ax.get_title("left") for ax in figure.axes[:4]]
    assert titles == ["regime", "survivors", "mean total density", "period"]
    np.testing.assert_array_equal(
        figure.axes[1].images[0].get_array().T, (~cube.extinct).sum("state")
    )
    assert "chaos, some extinct" in [text.get_text() for text in figure.legends[0].texts]
    assert faults_of(figure) == []
    assert np.nanmax(shown(cube, "max:N[12]")) == cube.state_max.sel(state="N[12]").max()


def dots(ax):
    return np.concatenate(
        [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]
    )


def test_one_axis_shows_the_doublings_of_a_food_chain_with_no_flag():
    model = sweep.load_model("hastings_powell")
    cube = sweep.run(model, {"b1": [2.0, 2.2, 2.32]}, progress=False)
    figure = cube.sweep.plot()
    b1, z = dots(figure.axes[2]).T
    assert [len(np.unique(z[b1 == value].round(3))) for value in cube.b1.values] == [1, 1, 2]
    assert z[b1 == 2.32].max() == pytest.approx(float(cube.state_max[2, 2]), rel=1e-3)
    assert "maxima" in [text.get_text() for text in figure.legends[0].texts]
    assert "maxima" not in cube


def test_a_discrete_model_is_drawn_as_points(cli, tmp_path):
    axes = {"r": [2.5, 3.2, 3.5], "initial_x": [0.3, 0.4]}
    cube = sweep.run(LOGISTIC, axes, progress=False, store=tmp_path / "map.zarr")
    r, x = dots(cube.sweep.plot("x", initial_x=0.3).axes[0]).T
    pair = (4.2 + np.array([-1, 1]) * np.sqrt(0.2 * 4.2)) / 6.4
    np.testing.assert_allclose(np.unique(x[r == 3.2].round(9)), pair, rtol=1e-5)
    assert x[r == 2.5] == pytest.approx(0.6) and len(np.unique(x[r == 3.5].round(6))) == 4
    labels = cube.sweep.plot("period").axes[1].get_yticklabels()
    assert [label.get_text() for label in labels] == ["2", "4"]
    (ax,) = sweep.plot_series(sweep.simulate(LOGISTIC, 2)).axes
    np.testing.assert_allclose(dots(ax), [(0, 0.3), (1, 0.672), (2, 3.2 * 0.672 * 0.328)])

    flags = "--figsize 3.35,3 --title (a) --label r=growth --color sink=#123456 --legend right"
    cli("plot", "map.zarr", "--panel", "regime", "-o", "map.svg", *flags.split())
    svg = (tmp_path / "map.svg").read_text()
    assert all(part in svg for part in ('width="241.2pt"', "(a)", "growth", "#123456"))
    assert "like 3.35,3" in cli("plot", "map.zarr", "--figsize", "3", code=2).stderr
    assert "for a picture" in cli("simulate", "additional_food", "--title", "T", code=2).stderr


def test_a_portrait_over_basins_keeps_the_maps_limits_states_and_legend():
    axes = {"initial_y": np.linspace(0.5, 2, 4), "initial_x": np.geomspace(0.1, 3, 5)}
    params = {"k": 1, "r": 76 / 35, "alpha": 2 / 35, "p": 1, "q": 1}
    cube = sweep.run(sweep.load_model("holling4_fear"), axes, params=params, progress=False)
    figure, ax = pyplot.subplots(figsize=(3.35, 4.5))
    cube.sweep.plot(ax=ax)
    limits = ax.axis()
    sweep.plot_phase("holling4_fear", params=params, trajectories=[{"x": 3, "y": 1}], ax=ax)
    assert ax.axis() == limits and faults_of(figure) == []
    marks = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert marks["start"].tolist() == [[1, 3]]
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert "trajectory" in labels and any(label.startswith("sink at") for label in labels)


def test_bifurcations_of_cycles_are_marked_on_their_cycles():
    values = np.linspace(0, 1, 6)
    cycles = {"value": values, "x": 1.0, "x_min": 1 - values, "x_max": 1 + values}
    branches = pd.DataFrame({"branch": 0, "kind": "cycle", "stable": True, **cycles})
    kinds = ["period_doubling", "torus", "homoclinic", "heteroclinic", "neimark_sacker"]
    points = pd.DataFrame({"kind": kinds, "value": [*values[1:5], 1.5], "x": 1.0})
    draw_branches(ax := pyplot.gca(), branches, points, "x", USUAL)
    marks = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(marks["period doubling"], [0.8, 1.2])
    np.testing.assert_allclose(marks["heteroclinic"], [0.2, 1.8])
    assert list(marks["Neimark\N{EN DASH}Sacker"]) == [1] and {"torus", "homoclinic"} <= set(marks)


def test_a_trajectory_is_followed_until_it_is_on_its_cycle():
    # It takes 900 turns to leave the focus, for a circle whose radius is the root of a - b.
    rates = {"x": "(a - b)*x - y - x*(x^2 + y^2)", "y": "x + (a - b)*y - y*(x^2 + y^2)"}
    model = {"equations": rates, "params": {"a": 1, "b": 1}, "initial": {"x": 1e-6, "y": 0}}
    cube = sweep.run(model, {"a": [0.502], "b": [0.5]}, progress=False)
    found = cube.sweep.explain(figsize=(3.35, 5))
    radius = np.hypot(found.trajectory.x, found.trajectory.y)
    assert float(radius[-1]) == pytest.approx(np.sqrt(0.002), rel=0.02)
    assert "ends before" not in found.text and faults_of(found.figure) == []
