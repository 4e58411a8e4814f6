"""The fixed points of discrete models, against closed forms and the reference."""

import numpy as np
import pytest
from helpers import load

import sweep

CASES = {case["id"]: case for case in load("discrete.json")["cases"]}


def model_of(name):
    keys = ("equations", "params", "initial", "populations")
    return {key: CASES[name][key] for key in keys} | {"discrete": True}


@pytest.mark.parametrize("name", CASES)
def test_every_point_of_period_one_with_no_false_finds(name):
    ((vary, between),) = CASES[name]["ranges"].items()
    table = sweep.bifurcations(model_of(name), vary, between)
    (point,) = [point for point in CASES[name]["points"] if point["period"] == 1]
    (row,) = table[table.absent == ""].to_dict("records")
    assert row["kind"] == point["kind"]
    assert row["value"] == pytest.approx(point["values"][vary], rel=1e-9)
    assert {state: row[state] for state in point["state"]} == pytest.approx(point["state"], 1e-8)
    assert row["omega"] == pytest.approx(point.get("angle", np.nan), rel=1e-8, nan_ok=True)
    assert len(table) == 1


def test_multipliers_types_and_invasion():
    table = sweep.equilibria(model_of("logistic"), params={"r": 2.5})
    assert table.x.tolist() == pytest.approx([0.6, 0])
    assert table.eigenvalue_1.tolist() == pytest.approx([-0.5, 2.5])
    assert list(table.type) == ["stable node", "unstable node"]
    assert table.invasion_x[1] == pytest.approx(np.log(2.5))
    assert table["dx/dr"][0] == pytest.approx(1 / 2.5**2)
    types = [sweep.equilibria(model_of("logistic"), params={"r": r}).type[0] for r in (2, 3, 3.2)]
    assert types == ["stable node", "nonhyperbolic", "unstable node"]


def test_a_branch_is_stable_from_its_invasion_to_its_doubling():
    points = sweep.bifurcations(model_of("logistic"), "r", (0.5, 3.5))
    assert list(points.kind) == ["transcritical", "period_doubling"]
    assert points.value.tolist() == pytest.approx([1, 3], rel=1e-10)
    branch = sweep.branches(model_of("logistic"), "r", (0.5, 3.5)).query("x > 1e-6")
    assert (branch.stable == (branch.value < 3 - 1e-9)).all()


def test_the_coefficient_of_a_neimark_sacker_point():
    # Kuznetsov's d(0) = -1 has q = (e^(i pi/3), 1), whose squared length is 2.
    (row,) = sweep.bifurcations(model_of("delayed_logistic"), "r", (1.5, 2.2)).itertuples()
    assert (row.l1, row.criticality) == (pytest.approx(-1), "supercritical")


def test_curves_of_the_henon_map():
    table = sweep.curves(model_of("henon"), {"a": (-1.5, 3.5), "b": (-1.2, 0.5)})
    assert list(table.curve.unique()) == ["fold 1", "neimark_sacker 1", "period_doubling 1"]
    fold, circle, doubling = (rows for _, rows in table.groupby("kind"))
    np.testing.assert_allclose(fold.a, -((1 - fold.b) ** 2) / 4, atol=1e-9)
    np.testing.assert_allclose(doubling.a, 3 * (1 - doubling.b) ** 2 / 4, atol=1e-9)
    np.testing.assert_allclose(circle.b, -1, atol=1e-9)
    assert sorted(circle.a.iloc[[0, -1]]) == pytest.approx([-1, 3])
    clear = doubling[abs(doubling.b + 1) > 1e-6]
    assert (clear.bounds_region == (clear.b > -1)).all()


def test_impulses_are_refused_by_name():
    pulsed = {
        "equations": {"x": "r*x*(1 - x)"},
        "params": {"r": 1},
        "initial": {"x": 0.5},
        "forcing_period": 1,
        "impulses": [{"at": 0, "set": {"x": "x/2"}}],
    }
    with pytest.raises(sweep.InputError, match="impulses"):
        sweep.bifurcations(pulsed, "r", (0, 2))
