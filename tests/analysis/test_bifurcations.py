"""Analyses of models whose answers are known in closed form, and the commands and pictures."""

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, names
from matplotlib.figure import Figure

import sweep

R = "(x^2 + y^2)"
CASES = {
    "isola": (
        {"x": "1 - (x - 3)^2 - ((p - 2)/0.2)^2"},
        (0, 10),
        [("fold", 1.8), ("fold", 2.2)],
    ),
    "subcritical pitchfork": (
        {"x": "p*(x - 2) + (x - 2)^3 - (x - 2)^5"},
        (-1, 1),
        [("fold", -0.25), ("fold", -0.25), ("pitchfork", 0)],
    ),
    "imperfect pitchfork": (
        {"x": "1e-5 + p*x - x^3"},
        (-1, 1),
        [("fold", 3 * (1e-5 / 2) ** (2 / 3))],
    ),
    "two coupled cells": (
        {"x": "y - 2*x + p*exp(x)", "y": "x - 2*y + p*exp(y)"},
        (0, 1),
        [("pitchfork", 3 * np.exp(-3)), ("fold", np.exp(-1))],
    ),
    "fold of cycles": (
        {"x": f"x*(p + {R} - {R}^2) - y", "y": f"y*(p + {R} - {R}^2) + x"},
        (-1, 1),
        [("cycle_fold", -0.25), ("hopf", 0)],
    ),
    "states 1e12 apart, from a singular edge": (
        {"x": "x*(1 - x/(1e9*p)) - 1e12*x*y/(1e9 + x)", "y": "2*x*y/(1e9 + x) - y"},
        (0, 10),
        [("transcritical", 1), ("hopf", 3)],
    ),
    "centres": ({"x": "p*x - x*y", "y": "x*y - y"}, (0, 3), []),
    "a conserved total": (
        {"S": "0.1*(I + R) - p*S*I", "I": "p*S*I - 0.6*I", "R": "0.5*I - 0.1*R"},
        (0, 2),
        [("transcritical", 0.2)],
    ),
}


def model_for(case):
    equations = CASES[case][0]
    signed = {"populations": []} if "pitchfork" in case else {}
    initial = dict.fromkeys(equations, 1)
    return {"equations": equations, "params": {"p": 1}, "initial": initial, **signed}


@pytest.mark.parametrize("case", CASES)
def test_closed_forms_with_no_false_finds(case):
    _, between, expected = CASES[case]
    table = sweep.bifurcations(model_for(case), "p", between)
    assert list(table.kind) == [kind for kind, _ in expected]
    np.testing.assert_allclose(table.value, [value for _, value in expected], 1e-9, 1e-11)


@pytest.mark.quick
def test_cycles_have_their_exact_size_and_stability():
    table = sweep.branches(model_for("fold of cycles"), "p", (-1, 1))
    cycles = table[table.kind == "cycle"]
    square = cycles.x_max**2
    np.testing.assert_allclose(square**2 - square, cycles.value, atol=1e-4)
    np.testing.assert_allclose(cycles.period, 2 * np.pi, rtol=1e-9)
    clear = abs(square - 0.5) > 1e-3
    assert (cycles.stable == (square > 0.5))[clear].all()
    assert cycles.value.max() == pytest.approx(1)


def test_sensitivities_and_invasion_rates():
    table = sweep.equilibria(model_for("a conserved total"), params={"p": 2}).set_index("absent")
    assert table.loc["", ["S", "dS/dp", "dI/dp"]].tolist() == pytest.approx([0.3, -0.15, 0.025])
    assert table.loc["I", ["S", "invasion_I"]].tolist() == pytest.approx([3, 5.4])
    assert table.stable.tolist() == [True, False]


def test_a_double_root_and_a_centre_are_not_hyperbolic():
    assert list(sweep.equilibria(model_for("centres")).type) == ["nonhyperbolic", "saddle"]
    fold = sweep.equilibria(model_for("subcritical pitchfork"), params={"p": -0.25})
    assert list(fold.type) == ["nonhyperbolic", "stable node", "nonhyperbolic"]
    assert sweep.equilibria(model_for("isola")).empty


@pytest.mark.parametrize(
    ("parameter", "between", "message"),
    [
        ("a0", (0, 1), "Did you mean 'A0'"),
        ("A0", (0, 2), "out of range"),
        ("A0", (1, 1), "two different numbers"),
        ("A0", 1, "two different numbers"),
        ("A0", (0, np.inf), "finite"),
    ],
)
def test_bad_ranges(parameter, between, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.bifurcations("additional_food", parameter, between)


def test_forced_models_are_refused():
    forced = {"equations": {"x": "sin(t) - x"}, "initial": {"x": 0}, "forcing_period": "2*pi"}
    with pytest.raises(sweep.InputError, match="uses t"):
        sweep.equilibria(forced)


@pytest.mark.slow
def test_the_hopf_curve_bounds_the_cycles_of_the_map():
    axes = {"k": np.linspace(0, 12, 151), "A0": np.linspace(0.01, 0.99, 141)}
    cube = sweep.run("fear_food", axes=axes)
    table = cube.sweep.curves()
    hopf = table[table.kind == "hopf"]
    assert sorted(hopf.A0[hopf.k == 5]) == pytest.approx([0.2871952907, 0.9291210017], abs=1e-10)
    np.testing.assert_allclose(table.A0[table.invader == "y"], 29 / 320, rtol=1e-12)
    regime = names(cube.regime)
    soft = hopf[hopf.criticality == "supercritical"]
    assert len(soft) > 200
    for k, share in zip(soft.k, soft.A0, strict=True):
        # The cell that holds the point, and the cells around that.
        near = np.ix_(abs(axes["k"] - k) <= 1.5 * 0.08, abs(axes["A0"] - share) <= 1.5 * 0.007)
        found = set(regime[near].ravel())
        # The curve ends on the edge of extinction, where the band of sinks narrows to nothing.
        beside = {"sink", "extinction"} if k > 10 and share < 0.2 else {"sink"}
        assert "limit_cycle" in found and found & beside, (k, share)
    with pytest.raises(sweep.InputError, match="two parameters"):
        cube.isel(k=0).sweep.curves()


def test_pictures_draw_on_given_axes():
    diagram, portrait, series = Figure().subplots(3)
    sweep.plot_bifurcations("holling4_fear", "k", (0, 3), state="y", ax=diagram)
    marks = {line.get_label(): line for line in diagram.lines}
    assert marks["Hopf"].get_ydata() == pytest.approx([1.3137361748, 0.5737214009])
    assert {"stable cycle", "unstable cycle", "fold of cycles"} <= marks.keys()
    sweep.plot_phase("holling4_fear", params={"k": 1}, trajectories=[{"x": 2}], t=20, ax=portrait)
    marks = {line.get_label(): line.get_xydata() for line in portrait.lines}
    np.testing.assert_allclose([marks["unstable focus"][0], marks["start"][0]], [[1, 1], [2, 0.5]])
    assert "dx/dt = 0" in marks
    assert sweep.plot_series(sweep.simulate("holling4_fear", 5), ax=series) is series.figure
    assert [line.get_label() for line in series.lines] == ["x", "y"]
    assert sweep.plot_phase("additional_food", t=20).axes[0].name == "3d"


@pytest.mark.slow
def test_commands(cli, tmp_path):
    shown = cli("bifurcations", "additional_food", "A0=0:1", "-o", "points.csv").stdout
    assert "0.2871952907" in shown
    kinds = pd.read_csv(tmp_path / "points.csv").kind
    assert list(kinds) == ["transcritical", "fold", "hopf", "hopf"]
    assert "--overwrite" in cli("equilibria", "holling4_fear", "-o", "points.csv", code=2).stderr
    assert "unstable focus" in cli("equilibria", "holling4_fear", "--set", "k=1").stdout
    sweep.run("fear_food", axes=SMALL, store=tmp_path / "map.zarr")
    assert "hopf 2" in cli("curves", "map.zarr", "-o", "map.png").stdout
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
