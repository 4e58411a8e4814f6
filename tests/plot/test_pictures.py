"""Pictures of cubes: what is drawn must be what the cube holds."""

import numpy as np
import pytest
import xarray as xr
from cubes import made
from helpers import SMALL
from matplotlib import pyplot
from matplotlib.colors import to_hex
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import sweep
from sweep._plot import slices


def run(model, axes=None, **options):
    return sweep.run(model, axes, progress=False, **options)


@pytest.fixture(scope="module")
def food():
    return run("additional_food", SMALL)


def legend(figure):
    handles = figure.legends[0].legend_handles
    return {to_hex(h.get_facecolor()): h.get_label() for h in handles}


def colours(ax):
    image = ax.images[0]
    return np.apply_along_axis(to_hex, 2, image.to_rgba(image.get_array())).T


def test_basins_tell_two_sinks_apart():
    # Mukherjee's example with interior sinks at (0.24037, 1.24037) and (2, 3).
    x, y = np.linspace(0.1, 4, 7), np.linspace(0.2, 5, 6)
    axes = {"k": [1], "r": [76 / 35], "initial_x": x, "initial_y": y}
    cube = run("holling4_fear", axes, params={"alpha": 2 / 35, "p": 1, "q": 1})
    assert cube.sweep.mask("sink").all()
    figure = cube.sweep.plot()
    shown = np.vectorize(legend(figure).get)(colours(figure.axes[0]))

    def field(_, u):
        prey = 76 / 35 / (1 + u[1]) - 2 / 35 * u[0] - u[1] / (1 + u[0] + u[0] ** 2)
        return u[0] * prey, u[1] * (1 - u[1] / (u[0] + 1))

    ends = [[solve_ivp(field, (0, 300), (a, b), rtol=1e-7).y[0, -1] for b in y] for a in x]
    names = "sink at x = 2, y = 3", "sink at x = 0.24, y = 1.24"
    assert (shown == np.where(np.array(ends) > 1, *names)).all()
    assert set(shown.flat) == set(names)


def test_a_saddle_reached_only_from_a_zero_start_is_not_called_a_sink():
    axes = {"k": [0.7], "r": [18], "initial_x": [1.6, 3], "initial_y": [0, 1.3]}
    labels = list(legend(run("holling4_fear", axes).sweep.plot()).values())
    assert labels[:2] == ["predator y extinct", "sink at x = 1.63, y = 1.32"]
    assert len(labels) == 3 and labels[2].startswith("cycle of period 5.28")


def test_the_map_shows_where_attractors_coexist():
    cube = run("holling4_fear", {"k": np.linspace(0.6, 0.8, 5), "r": [18, 18.01]}, starts=4)
    ax = next(ax for ax in cube.sweep.plot().axes if ax.get_title("left") == "attractors found")
    shown = colours(ax)
    assert (shown == shown[2, 0]).all(axis=1).tolist() == [False, False, True, False, False]
    line = cube.sweep.plot(r=18).axes[-1].lines[0]
    assert line.get_ydata().tolist() == [1, 1, 2, 1, 1]
    assert "attractors found: 2" in cube.sweep.plot(r=18, k=0.7).axes[0].get_title("left")


def test_facets_share_one_scale_which_outliers_do_not_use_up(food):
    longer = food.assign(period=2 * food.period)
    longer.period[5, 5] = 1e9
    cube = xr.concat([food, food, longer], xr.DataArray([0.3, 0.4, 0.5], dims="delta"))
    figure = cube.sweep.plot("period")
    ((low, high),) = {ax.images[0].get_clim() for ax in figure.axes[:3]}
    assert low == food.period.min() and food.period.max() < high <= 2 * food.period.max()
    assert figure.axes[2].images[0].colorbar.extend == "max"
    assert list(legend(figure).values()) == ["no cycle"]


def test_grey_is_explained_and_an_unfinished_cube_is_drawn(food):
    assert food.sweep.plot("x").axes[0].get_title("right") == "grey: extinct"
    for done in (food.k < 6, food.k < 0):
        part = food.where(done).assign(
            regime=food.regime.where(done, -1), extinct=food.extinct & done
        )
        figure = part.sweep.plot()
        assert "pending" in legend(figure).values()
        assert "grey: unknown" in [ax.get_title("right") for ax in figure.axes]


def test_listed_values_get_equal_cells_and_geometric_ones_a_log_axis():
    listed = [0.955, 0.1, 0.11, 0.5]
    figure = run("additional_food", {"k": np.geomspace(0.1, 10, 5), "A0": listed}).sweep.plot()
    figure.draw_without_rendering()
    ax = figure.axes[0]
    heights = ax.transData.transform([(1, value) for value in sorted(listed)])[:, 1]
    np.testing.assert_allclose(np.diff(heights), ax.bbox.height / 4)
    assert ax.get_xscale() == "log"


def test_contours_lie_at_their_levels_and_the_surface_spans_the_means(food):
    mean = food.state_mean.sel(state="y")
    _, ax = pyplot.subplots()
    assert food.sweep.contour("y", ax=ax) is ax.figure
    (lines,) = ax.collections
    at = RegularGridInterpolator((food.k.values, food.A0.values), mean.values, bounds_error=False)
    assert len(lines.levels) > 3
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        assert np.nanmedian(at(path.vertices)) == pytest.approx(level)
    space = food.sweep.surface("y").axes[0]
    np.testing.assert_allclose(space.zz_dataLim.intervalx, [mean.min(), mean.max()])


def test_a_picture_that_cannot_be_drawn_says_why(food):
    for draw, words in (
        (lambda: food.sweep.plot("basins"), "starting values"),
        (lambda: food.sweep.plot("n_attractors"), "starts=16"),
        (lambda: food.sweep.contour("Y"), "Did you mean 'y'"),
        (lambda: food.sweep.surface("y", k=5), "two axes"),
        (lambda: food.sweep.surface("y", ax=pyplot.gca()), "3-D axes"),
    ):
        with pytest.raises(sweep.InputError, match=words):
            draw()


@pytest.mark.slow
def test_curves_lie_over_the_map_from_python_and_the_command(cli, tmp_path):
    cube = run("additional_food", SMALL, store=tmp_path / "food.zarr")
    plain, figure = cube.sweep.plot("regime"), cube.sweep.plot("regime", curves=True)
    ax = figure.axes[0]
    assert ax.axis() == plain.axes[0].axis()
    assert "supercritical Hopf" in [text.get_text() for text in figure.legends[0].texts]
    # The paper's two Hopf points at k = 5.
    drawn = np.concatenate([line.get_xydata() for line in ax.lines]) / (12, 1)
    for level in (0.28720, 0.92912):
        assert np.nanmin(np.hypot(*(drawn - (5 / 12, level)).T)) < 0.02
    cli("plot", "food.zarr", "--curves", "-o", "map.svg")
    assert "hopf" in (tmp_path / "map.svg").read_text().lower()
    assert "Add --curves" in cli("plot", "food.zarr", "--model", "mine.py", code=2).stderr


@pytest.mark.parametrize(
    ("shape", "drawn"),
    [
        ((30, 30), (30, 30)),
        ((90, 90), (30, 30)),
        ((4, 900), (4, 225)),
        ((40, 35, 40), (6, 10, 14)),
        ((1, 1500), (1, 1500)),
    ],
)
def test_a_runs_picture_reads_a_bounded_number_of_cells(shape, drawn):
    cube = made({name: np.arange(size) for name, size in zip("abc", shape, strict=False)})
    assert slices.thinned(cube, 1000).regime.shape == drawn
