"""Roots, Hopf points and curves of delay equations, against closed forms and reference values."""

import numpy as np
import pytest
from helpers import load
from numpy.testing import assert_allclose
from scipy.special import lambertw

import sweep

CLASSIC = {case["id"]: case for case in load("delays_classic.json")["cases"]}
GESTATION = load("delays.json")["cases"][0]["model"]


def classic(name):
    return {key: CLASSIC[name][key] for key in ("equations", "params", "initial")}


@pytest.mark.parametrize("name", CLASSIC)
def test_hopf_points(name):
    case = CLASSIC[name]
    ((parameter, between),) = case["ranges"].items()
    table = sweep.bifurcations(classic(name), parameter, between, progress=False)
    expected = [[point["values"][parameter], point["omega"]] for point in case["points"]]
    assert_allclose(table[table.kind == "hopf"][["value", "omega"]], expected, 1e-6)


def test_the_roots_are_the_branches_of_lamberts_function():
    inner, empty = sweep.equilibria(classic("hutchinson")).itertuples()
    assert (inner.type, empty.type) == ("unstable focus", "unstable node")
    found = [getattr(inner, f"eigenvalue_{k}") for k in range(1, 13, 2)]
    assert_allclose(found, [lambertw(-2, k) / 2 for k in range(6)], 1e-9)
    assert empty.eigenvalue_1 == pytest.approx(1) and np.isnan(empty.eigenvalue_2)


def test_the_direction_of_a_hopf_point():
    """Hutchinson's cycle has the squared amplitude 40 e / (3 pi - 2) at e beyond its onset."""
    (row,) = sweep.bifurcations(classic("hutchinson"), "tau", (1, 2), progress=False).itertuples()
    growth = 1 / (1 + np.pi**2 / 4)
    assert row.criticality == "supercritical"
    assert_allclose(-4 * growth / row.l1, 40 / (3 * np.pi - 2), 1e-6)


@pytest.mark.slow
def test_the_predator_is_lost_where_too_few_young_survive():
    table = sweep.bifurcations(GESTATION, "tau", (0, 12), progress=False)
    assert table.kind.tolist() == ["hopf", "hopf", "transcritical"]
    assert_allclose(table.value.iloc[-1], np.log(0.7 * 6 / 2.8 / 0.39) / 0.15, 1e-6)


def test_a_fold():
    model = {"equations": {"x": "x*(1 - x(t - 0.5)) - h"}, "params": {"h": 0.1}}
    table = sweep.bifurcations(model | {"initial": {"x": 1}}, "h", (0.1, 0.4), progress=False)
    assert table.kind.tolist() == ["fold"]
    assert_allclose(table.value, 0.25)


@pytest.mark.slow
def test_a_hopf_curve():
    table = sweep.curves(classic("hutchinson"), {"r": (0.5, 2), "tau": (0, 3)}, progress=False)
    assert set(table.curve) == {"hopf 1"} and table.bounds_region.all()
    assert_allclose(table.r * table.tau, np.pi / 2, 1e-6)
    assert_allclose([table.r.max(), table.tau.max()], [2, 3], 1e-3)


def test_a_map_with_an_earlier_iterate():
    model = {"equations": "x[n+1] = r x[n] (1 - x[n-1])", "params": {"r": 1.8}}
    table = sweep.bifurcations(model | {"initial": {"x": 0.4}}, "r", (0.5, 2.2), progress=False)
    assert table.kind.tolist() == ["transcritical", "neimark_sacker"]
    assert_allclose(table.value, [1, 2])
    assert_allclose(table.omega[1], np.pi / 3)
    assert table.criticality[1] == "supercritical"
