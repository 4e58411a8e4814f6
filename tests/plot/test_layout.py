"""Figures for print: what lies where, by bounding boxes, and what a PDF or an SVG holds."""

import base64
import io
import pickle
import re

import numpy as np
import pytest
import xarray as xr
from cubes import faults_of, made
from matplotlib import pyplot, rc_context, rcParams
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_hex
from PIL import Image

import sweep

COLUMN = (3.35, 3)
TIMES = np.linspace(0, 10, 50)
PATH = xr.Dataset({name: ("t", np.sin(TIMES + i)) for i, name in enumerate("xyz")}, {"t": TIMES})


@pytest.fixture(scope="module")
def cube():
    axes = {"k": np.linspace(0, 12, 30), "A0": np.linspace(0.01, 1, 40)}
    cube = made(axes, descriptions={"x": "prey", "y": "generalist predator"})
    cube.A0.attrs["long_name"] = "quantity of additional food, A0"
    return cube


@pytest.mark.parametrize(
    "options",
    [{}, {"panel": "regime", "legend": "right"}, {"panel": "y"}, {"A0": 0.5}],
    ids=["overview", "legend beside", "long title", "one axis"],
)
def test_one_column_holds_everything(cube, options):
    figure = cube.sweep.plot(figsize=COLUMN, **options)
    assert tuple(figure.get_size_inches()) == COLUMN
    assert faults_of(figure) == []


def test_a_figure_that_is_narrowed_later_is_laid_out_again(cube):
    for figure in (cube.sweep.plot("regime"), sweep.plot_series(PATH)):
        assert faults_of(figure) == []
        figure.set_size_inches(COLUMN)
        assert faults_of(figure) == []


@pytest.mark.parametrize("size", [(6.9, 5), (3.35, 4)])
@pytest.mark.parametrize("layout", [None, "constrained", "tight_layout()"])
def test_four_panels_keep_to_their_cells(cube, layout, size):
    engine = layout if layout == "constrained" else None
    figure, axes = pyplot.subplots(2, 2, figsize=size, layout=engine)
    cube.sweep.plot("regime", ax=axes[0, 0])
    cube.sweep.plot("period", ax=axes[0, 1])
    cube.sweep.plot("y", ax=axes[1, 0], title="(c)")
    sweep.plot_series(PATH, ax=axes[1, 1])
    if layout == "tight_layout()":
        figure.tight_layout()
    assert faults_of(figure) == []
    assert axes[0, 0].get_legend() and axes[0, 1].images[0].colorbar
    assert min(ax.bbox.width for ax in axes.flat) > figure.bbox.width / 7
    assert pyplot.gca() is axes[1, 1]


def test_a_legend_beside_a_bar_fits_one_column(cube):
    figure, ax = pyplot.subplots(figsize=COLUMN)
    cube.sweep.plot("period", ax=ax)
    long = PATH.rename(x="Bogdanov-Takens")
    sweep.plot_series(long, ax=ax, legend="right")
    assert faults_of(figure) == []


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_users_title_replaces_ours_and_the_bar_then_says_what_is_shown(cube, layout):
    figure, (before, after) = pyplot.subplots(1, 2, figsize=(6.9, 2.6), layout=layout)
    before.set_title("mine")
    for ax in (before, after):
        cube.sweep.plot("period", ax=ax)
    after.set_title("mine")
    assert faults_of(figure) == []
    for ax in (before, after):
        assert [ax.get_title(side) for side in ("left", "center", "right")] == ["", "mine", ""]
        assert ax.images[0].colorbar.ax.get_ylabel() == "period, grey: no cycle"


def test_twin_axes_move_with_their_panel_and_a_legend_of_the_users_is_left_alone(cube):
    figure, ax = pyplot.subplots(figsize=COLUMN)
    cube.sweep.plot("x", ax=ax, A0=0.5)
    twin = ax.twinx()
    figure.draw_without_rendering()
    assert twin.bbox.bounds == ax.bbox.bounds
    assert ax.bbox.y0 > ax.get_legend().get_window_extent().y1
    mine = ax.legend(ax.lines[:1], ["mine"], loc="center")
    figure.set_size_inches(6, 4)
    figure.draw_without_rendering()
    assert ax.get_legend() is mine and ax.bbox.contains(*mine.get_window_extent().min)


def test_the_options_are_obeyed(cube):
    options = {"cmap": "cividis", "vmin": 10, "vmax": 80, "colorbar": False, "title": "(a)"}
    figure = cube.sweep.plot("period", labels={"k": r"fear $\kappa$"}, **options)
    (ax,) = figure.axes
    assert (ax.images[0].get_cmap().name, ax.images[0].get_clim()) == ("cividis", (10, 80))
    assert (ax.get_title("left"), figure.get_suptitle()) == ("(a)", "")
    assert ax.get_xlabel() == r"fear $\kappa$"

    names = {"limit_cycle": "cycles", "x": "hare"}
    figure = cube.sweep.plot(colors={"sink": "white", "x extinct": "red"}, labels=names, title="T")
    keys = {h.get_label(): to_hex(h.get_facecolor()) for h in figure.legends[0].legend_handles}
    assert (keys["sink"], keys["cycles"], keys["hare extinct"]) == ("#ffffff", "#e69f00", "#ff0000")
    image = figure.axes[0].images[0]
    assert to_hex(image.to_rgba(image.get_array())[0, 0]) == "#ffffff"
    assert figure.get_suptitle() == "T" and figure.axes[1].get_title("left") == "mean of hare"
    assert not cube.sweep.plot("regime", legend=False).legends

    (ax,) = sweep.plot_series(PATH, colors={"y": "red"}, vmin=-3, vmax=2, legend=False).axes
    assert (ax.lines[1].get_color(), ax.get_ylim(), ax.get_legend()) == ("#ff0000", (-3, 2), None)
    for draw in (cube.sweep.contour, cube.sweep.surface):
        ax = draw("x", figsize=COLUMN, title="(b)", labels={"k": "fear"}, cmap="gray").axes[0]
        assert (ax.get_title("left"), ax.get_xlabel()) == ("(b)", "fear")


def test_an_axis_with_the_name_of_an_option_is_still_sliced():
    cube = made({"vmin": [1.0, 2.0], "title": [3.0, 4.0], "k": np.arange(9.0)})
    figure = cube.sweep.plot("exponent", vmin=2, title=3)
    assert figure.get_suptitle() == "made, vmin = 2, title = 3"
    assert figure.axes[0].get_ylim()[0] < 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"figsiz": COLUMN}, "Did you mean 'figsize'"),
        ({"figsize": 3}, "a width and a height"),
        ({"cmap": "viridiss"}, "Did you mean 'viridis'"),
        ({"vmin": 2, "vmax": 1}, "Make vmin the smaller"),
        ({"labels": {"A1": "food"}}, "Did you mean 'A0'"),
        ({"labels": "fear"}, "must be a dictionary"),
        ({"colors": {"sinks": "red"}}, "Did you mean 'sink'"),
        ({"colors": {"sink": "reddish"}}, "not a colour"),
        ({"legend": "under"}, "below, right"),
        ({"ax": [1, 2]}, "one matplotlib Axes"),
    ],
)
def test_a_bad_option_is_refused_before_a_figure_is_made(cube, options, words):
    with pytest.raises(sweep.InputError, match=words):
        cube.sweep.plot(**options)
    assert not pyplot.get_fignums()


def test_formulas_are_set_or_else_shown_as_typed_and_tex_is_never_run(monkeypatch):
    meanings = {"x": r"prey $\alpha^2$", "y": r"$\nosuch{$ at 5$"}
    cube = made({"k": np.arange(9.0)}, descriptions=meanings).drop_vars("exponent")
    monkeypatch.setenv("PATH", "")
    with rc_context({"text.usetex": True}):
        figure = cube.sweep.plot(title=r"$\input{x}$", labels={"k": "$k_1$"})
        figure.savefig(io.BytesIO(), format="pdf")
    assert figure.axes[0].get_ylabel() == r"prey $\alpha^2$"
    assert figure.axes[1].get_ylabel() == r"\$\nosuch{\$ at 5\$ y"
    assert figure.get_suptitle() == r"\$\input{x}\$"


def images_in(figure):
    figure.savefig(svg := io.BytesIO(), format="svg", dpi=72)
    found = re.findall(rb"base64,([^\"]+)", svg.getvalue())
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(each)))) for each in found]


@pytest.mark.parametrize("spaced", [np.linspace, np.geomspace])
def test_a_vector_file_holds_every_cell_and_no_type_3_font(spaced):
    cube = made({"k": spaced(1, 100, 500), "s": np.linspace(0, 1, 400)})
    cube.regime[:] = np.random.default_rng(0).integers(0, 2, (500, 400))
    before = dict(rcParams)
    for ax in (None, pyplot.subplots(figsize=COLUMN)[1]):
        figure = cube.sweep.plot("regime", ax=ax, labels={"k": r"$\kappa$"})
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert re.search(rb"/Width 500\s+/Height 400", pdf.getvalue())
        assert b"/Type3" not in pdf.getvalue() and b"/FontFile2" in pdf.getvalue()
    (image,) = images_in(figure)
    np.testing.assert_array_equal(image[..., 0].T == 0xE6, cube.regime)
    assert dict(rcParams) == before


def test_uneven_cells_keep_their_places_in_a_vector_file():
    values = np.linspace(0.1, 1, 30) ** 2
    cube = made({"k": values, "s": [0.0, 1.0]})
    cube.regime[:] = np.arange(30)[:, None] % 2
    figure = cube.sweep.plot("regime")
    (image,), (low, high) = images_in(figure), figure.axes[0].get_xlim()
    changes = 1 + np.flatnonzero(np.diff(image[0, :, 0]))
    edges = (values[1:] + values[:-1]) / 2
    np.testing.assert_allclose(changes / image.shape[1], (edges - low) / (high - low), atol=1e-3)


def test_a_figure_can_be_pickled_and_bound_with_others(cube):
    figure = pickle.loads(pickle.dumps(cube.sweep.plot("regime")))
    with PdfPages(pdf := io.BytesIO()) as pages:
        pages.savefig(figure)
    # Its text is coded for the type of font that the file gets when it is closed.
    assert b"/Type3" in pdf.getvalue() and b"/FontFile2" not in pdf.getvalue()


def test_an_axis_is_not_named_after_its_own_symbol():
    model = {"equations": {"x": "a - b*x"}, "initial": {"x": 1}}
    model["descriptions"] = {"a": r"supply $\alpha$", "b": "loss ($d^{-1}$)"}
    (ax,) = sweep.run(model, {"a": [1, 2], "b": [1, 2]}).sweep.plot("regime").axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"supply $\alpha$", "loss ($d^{-1}$), b")
