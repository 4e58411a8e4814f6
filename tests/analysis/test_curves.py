"""Curves across a plane: their special points, and the boundaries of maps that they explain."""

from functools import cache

import numpy as np
import pytest
from helpers import load
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import sweep
from sweep._plot.curves import draw_curves

CASES = {case["id"]: case for case in load("codim2.json")["cases"]}
R = "(x^2 + y^2)"


def model_of(name):
    return {key: CASES[name][key] for key in ("equations", "params", "initial", "populations")}


@cache
def curves_of(name):
    return sweep.curves(model_of(name), CASES[name]["ranges"])


def in_cells(rows, axes):
    """The points of some curves, and ten more between each two, in cells of a map."""
    lines = []
    for _, curve in rows.groupby("curve"):
        along = np.linspace(0, len(curve) - 1, 10 * len(curve))
        dense = {name: np.interp(along, np.arange(len(curve)), curve[name]) for name in axes}
        lines.append([np.interp(dense[n], axes[n], np.arange(len(axes[n]))) for n in axes])
    return np.hstack(lines).T


def changes(labels, a, b):
    """The places, in cells, between neighbours that have these two labels."""
    found = []
    for axis, shift in enumerate(np.eye(2) / 2):
        first, second = np.delete(labels, -1, axis), np.delete(labels, 0, axis)
        found.append(
            np.argwhere((first == a) & (second == b) | (first == b) & (second == a)) + shift
        )
    return np.vstack(found)


def farthest(points, others):
    return KDTree(others).query(points, p=np.inf)[0].max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(cycle|torus|doubling)")
@pytest.mark.parametrize("name", CASES)
def test_reference_points_with_no_false_finds(name):
    table = curves_of(name)
    left = table[table.special != ""]
    for point in CASES[name]["points"]:
        wanted = point["values"] | point["state"]
        same = np.isclose(left[list(wanted)], list(wanted.values()), 1e-7, 1e-8).all(axis=1)
        assert set(left.special[same]) == {point["kind"]}
        left = left[~same]
    assert left.empty


@pytest.mark.slow
def test_the_curves_of_bazykins_model_bound_its_cycles():
    axes = {"alpha": np.linspace(0.005, 1, 70), "delta": np.linspace(0.001, 0.3, 60)}
    cube = sweep.run(model_of("bazykin"), axes)
    table = curves_of("bazykin").query("delta < 0.3")
    edge = changes(cube.regime.values, 0, 1)
    # Between the top of the homoclinic curve and the Hopf curve, the start changes basins.
    top = table[table.kind == "homoclinic"].delta.max()
    alpha, delta = (
        np.interp(edge[:, k], np.arange(len(v)), v) for k, v in enumerate(axes.values())
    )
    edge = edge[(delta < top) | (alpha < 0.36)]
    assert len(edge) > 120
    assert farthest(edge, in_cells(table[table.bounds_region], axes)) <= 1
    loop = table.query("kind == 'homoclinic' and 0.15 < delta < 0.19 and alpha < 0.4")
    assert farthest(in_cells(loop, axes), edge) <= 1
    assert farthest(edge, in_cells(table[table.kind != "homoclinic"], axes)) > 1


@pytest.mark.slow
def test_the_doublings_of_a_food_chain_are_where_its_peaks_double():
    axes = {"b1": np.linspace(2.1, 2.39, 30), "d2": np.linspace(0.0097, 0.0107, 30)}
    cube = sweep.run("hastings_powell", axes, measure=["peaks"])
    table, peaks = cube.sweep.curves(), cube.peaks.sel(state="z").values
    doublings = table[table.kind == "period_doubling"]
    for rows, before, after in [
        (table[table.kind == "hopf"], 0, 1),
        (doublings[doublings.period < 90], 1, 2),
        (doublings[doublings.period.between(90, 180)], 2, 4),
    ]:
        edge, line = changes(peaks, before, after), in_cells(rows, axes)
        assert farthest(edge, line) <= 1
        assert farthest(line, edge) <= 1
    assert table.attrs["unexplained"] < 0.05


def test_a_fold_of_cycles_runs_into_its_generalised_hopf_point():
    growth = f"(a + b*{R} - {R}^2)"
    equations = {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}
    model = {"equations": equations, "params": {"a": 0, "b": 0}, "initial": {"x": 1, "y": 0}}
    table = sweep.curves(model, {"a": (-1, 0.5), "b": (-1, 1.5)})
    assert list(table.curve.unique()) == ["cycle_fold 1", "hopf 1"]
    fold = table[table.kind == "cycle_fold"]
    np.testing.assert_allclose(fold.a, -(fold.b**2) / 4, atol=1e-7)
    assert sorted(fold.b.iloc[[0, -1]]) == pytest.approx([0, 1.5], abs=1e-7)
    assert fold.a[fold.b == 1].item() == pytest.approx(-0.25)
    assert list(fold.special[fold.special != ""]) == ["generalised_hopf"]


@pytest.mark.slow
def test_a_curve_of_tori():
    # Across the unit circle, (u, v) turns and grows at the rate a - b^2 x^2, whose mean decides.
    equations = {"x": f"x*(1 - {R}) - y", "y": f"y*(1 - {R}) + x"}
    growth = "(a - b^2*x^2 - u^2 - v^2)"
    equations |= {"u": f"u*{growth} - 0.3*v", "v": f"v*{growth} + 0.3*u"}
    initial = dict.fromkeys(equations, 0.5)
    model = {"equations": equations, "params": {"a": 0, "b": 0}, "initial": initial}
    table = sweep.curves(model, {"a": (0.1, 0.4), "b": (0.5, 0.7)})
    assert list(table.curve.unique()) == ["torus 1"]
    np.testing.assert_allclose(table.a, table.b**2 / 2, atol=1e-7)


@pytest.mark.slow
def test_a_map_shows_a_small_closed_curve(cli, tmp_path):
    model = {
        "equations": {"x": "x*(1 - ((a - 0.38)^2 + (b - 0.63)^2)/0.06^2 - x)"},
        "params": {"a": 0, "b": 0},
        "initial": {"x": 1},
    }
    axes = dict.fromkeys("ab", np.linspace(0, 1, 40))
    table = sweep.run(model, axes, store=tmp_path / "ring.zarr").sweep.curves()
    assert list(table.curve.unique()) == ["transcritical 1"]
    np.testing.assert_allclose(np.hypot(table.a - 0.38, table.b - 0.63), 0.06, rtol=1e-8)
    assert table.bounds_region.all() and table.attrs["unexplained"] == 0
    assert "No curve explains 0.0%" in cli("curves", "ring.zarr", "--bounding").stdout


def test_a_boundary_between_basins_is_unexplained():
    model = {
        "equations": {"x": "b*x*(x - a)*(1 - x)"},
        "params": {"a": 0.2, "b": 1},
        "initial": {"x": 0.5},
    }
    axes = {"a": np.linspace(0.1, 0.9, 8), "b": np.linspace(1, 2, 3)}
    table = sweep.run(model, axes).sweep.curves()
    assert table.empty and table.attrs["unexplained"] == 1


def test_special_points_are_marked_and_idle_curves_set_apart():
    table = curves_of("bazykin")
    whole, part = Figure().subplots(2)
    draw_curves(whole, table)
    lines = {line.get_label(): line for line in whole.lines}
    assert lines["bounds no region"].get_linewidth() < lines["fold"].get_linewidth()
    np.testing.assert_allclose(lines["cusp"].get_xydata(), [[0.9012326919, 0.003568419361]])
    # What is dropped from the middle of a curve leaves a gap.
    folds = table[table.kind == "fold"]
    draw_curves(part, folds[folds.bounds_region])
    assert [line.get_linewidth() for line in part.lines if line.get_marker() == "None"] == [1.2] * 2


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"k": (0, 1)}, "two parameters"),
        ([("k", (0, 1))], "two parameters"),
        ({"k": (0, 1), "a0": (0, 1)}, "Did you mean 'A0'"),
        ({"k": (0, 1), "A0": (0, 2)}, "out of range"),
        ({"k": (0, 1), "A0": 1}, "two different numbers"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.curves("additional_food", ranges)


def test_the_command_takes_a_model_and_two_ranges(cli, tmp_path):
    (tmp_path / "cusp.toml").write_text(
        '[model]\nequations = { x = "a + b*x - x^3" }\nparams = { a = 0, b = 0 }\n'
        "initial = { x = 1 }\n"
    )
    shown = cli("curves", "cusp.toml", "a=-1:1", "b=-1:1").stdout
    assert "fold 1" in shown and "cusp" in shown
    assert (
        "need a cube" in cli("curves", "cusp.toml", "a=0:1", "b=0:1", "-o", "a.png", code=2).stderr
    )


@pytest.mark.slow
def test_a_food_chains_hopf_curves_meet_where_the_top_predator_invades():
    equations = {
        "x": "x*(1 - x/K) - x*y/(1 + x)",
        "y": "x*y/(1 + x) - 0.4*y - y*z/(1 + y)",
        "z": "z*(0.5*y/(1 + y) - d)",
    }
    initial = {"x": 1, "y": 1, "z": 0.1}
    model = {"equations": equations, "params": {"K": 2, "d": 0.2}, "initial": initial}
    table = sweep.curves(model, {"K": (2, 2.6), "d": (0.25, 0.29)})
    rows = table[table.special == "zero_hopf"]
    assert list(rows.curve) == ["cycle_branch 1", "hopf 1", "hopf 2", "transcritical 1"]
    # Without z, x = 2/3, and the cycle is born at K = 1 + 2x, where y = 25/21.
    np.testing.assert_allclose(rows[["K", "d", "z"]], [[7 / 3, 25 / 92, 0]] * 4, rtol=1e-8)


@pytest.mark.slow
def test_a_zero_hopf_point_where_branches_cross_and_none_is_a_population():
    equations = {"x": f"x*(a - {R} + z) - y", "y": f"y*(a - {R} + z) + x", "z": "z*(b - z)"}
    initial = dict.fromkeys(equations, 0.5)
    model = {"equations": equations, "params": {"a": 0, "b": 0}, "initial": initial}
    table = sweep.curves(model | {"populations": []}, {"a": (-1, 1.1), "b": (-1, 0.9)})
    rows = table[table.special == "zero_hopf"]
    assert list(rows.curve) == ["hopf 1", "hopf 2", "transcritical 1"]
    np.testing.assert_allclose(rows[["a", "b"]], 0, atol=1e-6)


def test_one_trouble_gives_one_warning():
    # The field is not defined beyond a radius of 1, which the cycle reaches at a + b = 1.
    growth = f"(a + b - {R})*(1 + sqrt(1 - {R}))"
    equations = {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}
    model = {"equations": equations, "params": {"a": 0, "b": 0}, "initial": {"x": 0.5, "y": 0}}
    with pytest.warns(RuntimeWarning, match="could not be followed past .* more places") as caught:
        table = sweep.curves(model, {"a": (-0.5, 1.5), "b": (0, 0.1)})
    assert len(caught) == 1 and len(table.attrs["omissions"]) >= 5
