"""Equilibria beside running totals, on thresholds and on corners, against closed forms."""

import numpy as np
import pytest

import sweep


def model(equations, initial, **params):
    return {
        "equations": equations,
        "initial": dict(zip(equations, initial, strict=True)),
        "params": params,
    }


PREY = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - m*y"}
CAUGHT = model(PREY | {"C": "0.1*y"}, (1.5, 1, 0), K=2, m=0.3)
CULLED = model(
    {"x": "x*(1 - x) - x*y - h*x*(x > 0.5)", "y": "y*(x - m - y)"}, (0.4, 0.1), h=0.6, m=0.3
)


def marks(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def test_a_running_total_is_left_out():
    table = sweep.equilibria(CAUGHT)
    np.testing.assert_allclose(table[["x", "y"]], [[1, 1], [2, 0], [0, 0]], atol=1e-12)
    assert list(table.stable) == [True, False, False]
    assert table.C.isna().all() and table["dC/dK"].isna().all()
    assert table["dy/dK"][0] == pytest.approx(0.5)
    np.testing.assert_allclose(marks(sweep.plot_phase(CAUGHT))["stable focus"], [[1, 1]])
    with pytest.raises(sweep.InputError, match="C is a running total"):
        sweep.plot_bifurcations(CAUGHT, "K", (0.5, 5), state="C")


def test_bifurcations_beside_a_running_total():
    table = sweep.bifurcations(CAUGHT, "K", (0.5, 5))
    assert list(table.kind) == ["transcritical", "hopf"]
    assert list(table.value) == pytest.approx([1, 3]) and table.invader[0] == "y"


def test_a_map_whose_first_state_is_a_running_total():
    ricker = model({"C": "C + 0.1*x", "x": "x*exp(r - x)"}, (0, 0.5), r=1.5) | {"discrete": True}
    table = sweep.equilibria(ricker)
    assert list(table.x) == pytest.approx([1.5, 0]) and list(table.absent) == ["", "x"]
    assert table.eigenvalue_1[0] == pytest.approx(-0.5)
    assert list(sweep.bifurcations(ricker, "r", (-1, 3)).value) == pytest.approx([0, 2], abs=1e-9)


def test_a_sink_on_a_threshold():
    table = sweep.equilibria(CULLED)
    np.testing.assert_allclose(table[["x", "y"]], [[0.5, 0.2], [0.5, 0], [0, 0]], atol=1e-12)
    assert list(table.type) == ["stable node", "saddle", "saddle"]
    # Along the threshold y' = y (0.2 - y), and the threshold is reached in a finite time.
    assert (table.eigenvalue_1[0], table.eigenvalue_2[0]) == (pytest.approx(-0.2), -np.inf)
    assert (table["dy/dm"][0], table["dy/dh"][0]) == pytest.approx((-1, 0), abs=1e-9)
    np.testing.assert_allclose(marks(sweep.plot_phase(CULLED))["stable node"], [[0.5, 0.2]])


@pytest.mark.slow
def test_a_sink_leaves_its_threshold_when_the_cull_cannot_hold_it():
    table = sweep.bifurcations(CULLED, "h", (0.05, 1))
    assert list(table.kind) == ["boundary_equilibrium"] * 2
    assert list(table.value) == pytest.approx([0.3, 0.5]) and list(table.absent) == ["", "y"]
    stable = sweep.branches(CULLED, "h", (0.05, 1)).query("stable")
    np.testing.assert_allclose(stable.x, np.maximum((1.3 - stable.value) / 2, 0.5), rtol=1e-8)
    assert (stable.value.min(), stable.value.max()) == pytest.approx((0.05, 1))
    curve = sweep.curves(CULLED, {"h": (0.05, 0.45), "m": (0.1, 0.4)})
    assert set(curve.curve) == {"boundary_equilibrium 1"} and curve.bounds_region.all()
    np.testing.assert_allclose(curve.h, curve.m, atol=1e-8)


@pytest.mark.parametrize(("push", "kind"), [(1, "stable node"), (-1, "saddle"), (0, None)])
def test_a_slanted_threshold_that_attracts_repels_or_is_not_felt(push, kind):
    relay = model({"u": "k*where(u + v > 3, -1, 2) + 1 - k^2", "v": "2*u - v"}, (0, 0), k=push)
    table = sweep.equilibria(relay)
    assert list(table.type) == [kind] * bool(kind)
    if kind:
        assert (table.u[0], table.v[0]) == pytest.approx((1, 2))
        assert {np.round(table[f"eigenvalue_{k}"][0].real, 9) for k in (1, 2)} == {
            -3,
            -push * np.inf,
        }


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        (
            "x*(1 - x) - sqrt(x)*y",
            "0.8*sqrt(x)*y - 0.6*y",
            [("stable focus", True), ("saddle", False), ("no Jacobian", False)],
        ),
        (
            "x*(1 - x) - x^0.9*y",
            "y*(2 - y)",
            [("no Jacobian", True), ("saddle", False), ("no Jacobian", False)],
        ),
        ("y", "-x - 0.1*y - max(y, 0)", [("no Jacobian", True)]),
        ("abs(x - 1) - (x - 1)/2", "x - y", [("no Jacobian", False)]),
        (
            "x*(1 - x^0.1) - x*sqrt(x)*y",
            "x^1.5*y - 0.3*y",
            [("stable focus", True), ("saddle", False), ("saddle", False)],
        ),
    ],
)
def test_roots_and_corners_have_no_eigenvalues(x, y, expected):
    table = sweep.equilibria(model({"x": x, "y": y}, (0.5, 0.2)))
    assert list(zip(table.type, table.stable, strict=True)) == expected
    assert list(table.eigenvalue_1.isna()) == list(table.type == "no Jacobian")
