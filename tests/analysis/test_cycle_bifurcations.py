"""Bifurcations of cycles along one parameter, from the equations, a start and a range alone."""

import warnings

import numpy as np
import pytest
from helpers import load
from scipy.integrate import solve_ivp

import sweep

CASES = {case["id"]: case for case in load("cycle_bifurcations.json")["cases"]}
R = "(x^2 + y^2)"
pytestmark = pytest.mark.filterwarnings("error:.*cycles")


def model_of(name):
    return {key: CASES[name][key] for key in ("equations", "params", "initial", "populations")}


def along_p(equations, between, function=sweep.bifurcations, **start):
    initial = dict.fromkeys(equations, 0.5) | start
    model = {"equations": equations, "params": {"p": 1}, "initial": initial}
    return function(model, "p", between)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_reference_points(name):
    case = CASES[name]
    ((vary, between),) = case["ranges"].items()
    table = sweep.bifurcations(model_of(name), vary, between)
    left = table[(table.kind != "hopf") & (table.absent == "")]
    for point in case["points"]:
        (row,) = left[np.isclose(left.value, point["values"][vary], 1e-6, 0)].itertuples()
        assert row.kind == point["kind"]
        assert row.period == pytest.approx(point.get("period", np.inf), rel=1e-5)
        if "period" not in point:
            saddle = {state: getattr(row, state) for state in point["state"]}
            assert saddle == pytest.approx(point["state"], abs=1e-6)
        left = left.drop(row.Index)
    # The reference stops short of the end of a cascade, in which each period about doubles.
    assert set(left.kind) <= {"period_doubling"}
    periods = np.sort(table.period[table.kind == "period_doubling"])
    np.testing.assert_allclose(periods[1:] / periods[:-1], 2, atol=0.3)


def test_both_cycles_are_followed_after_a_symmetry_breaks():
    lorenz = model_of("lorenz_homoclinic")
    table = sweep.bifurcations(lorenz, "rho", (225, 330))
    assert list(table.kind) == ["period_doubling", "period_doubling", "cycle_branch"]
    assert table.x[0] == pytest.approx(-table.x[1]) and abs(table.x[0]) > 1

    def heights(rho):
        """How many different maxima z has: a symmetric cycle has one, twice."""

        def field(_, u):
            return 10 * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]

        def peak(t, u):
            return field(t, u)[2]

        peak.direction = -1
        run = solve_ivp(field, (0, 40), [1, 1, rho], "LSODA", events=peak, rtol=1e-8, atol=1e-8)
        return 1 + np.sum(np.diff(np.sort(run.y_events[0][-8:, 2])) > 0.3)

    doubling, breaking = table.value[1], table.value[2]
    values = (doubling - 2, doubling + 2, breaking - 12, breaking + 12)
    assert [heights(rho) for rho in values] == [4, 2, 2, 1]


def test_a_fold_on_the_cycle_is_no_homoclinic_orbit():
    equations = {"x": f"x*(1 - {R}) - y*(p - x)", "y": f"y*(1 - {R}) + x*(p - x)"}
    (row,) = along_p(equations, (0.5, 2)).itertuples()
    assert (row.kind, row.value, row.period) == ("fold", pytest.approx(1), np.inf)


def test_a_closed_family_that_no_hopf_point_leads_to():
    growth = f"(1 - p^2 - 4*({R} - 1)^2)"
    equations = {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}
    table = along_p(equations, (-2, 2), x=1.2)
    assert list(table.kind) == ["cycle_fold"] * 2
    np.testing.assert_allclose(table.value, [-1, 1], rtol=1e-8)
    cycles = along_p(equations, (-2, 2), sweep.branches, x=1.2).query("kind == 'cycle'")
    assert cycles.branch.nunique() == 1


def test_a_cycle_of_three_competitors_ends_on_their_saddles():
    equations = {
        "x": "x*(1 - x - 0.6*y - p*z)",
        "y": "y*(1.1 - y - 0.6*z - p*x)",
        "z": "z*(0.9 - z - 0.6*x - p*y)",
    }
    with warnings.catch_warnings(action="ignore"):
        table = along_p(equations, (1.3, 1.5))
    assert list(table.kind) == ["hopf", "heteroclinic"]
    # The rates into the three saddles balance those out of them.
    p = table.value[1]
    assert (p - 1.1) * (1.1 * p - 0.9) * (0.9 * p - 1) == pytest.approx(0.3 * 0.34 * 0.56, rel=1e-5)


def test_a_population_invades_a_cycle():
    # The mean of x^2 on the unit circle is 1/2.
    equations = {"x": f"x*(1 - {R}) - y", "y": f"y*(1 - {R}) + x", "z": "z*(x^2 - p - z)"}
    (row,) = along_p(equations, (0.1, 0.9)).itertuples()
    assert (row.kind, row.invader, row.value) == ("cycle_branch", "z", pytest.approx(0.5))


def test_a_family_that_is_left_is_reported():
    # The field is not defined beyond a radius of 1, which the cycle reaches at p = 1.
    growth = f"(p - {R})*(1 + sqrt(1 - {R}))"
    with pytest.warns(
        RuntimeWarning, match="born at p = .* could not be followed past p = (0.99|1)"
    ):
        table = along_p({"x": f"x*{growth} - y", "y": f"y*{growth} + x"}, (-1, 2))
    assert table.attrs["omissions"]


def test_a_fold_of_canards():
    equations = {"x": "x - x^3/3 - y + p", "y": "0.01*(x + 0.7 - 0.8*y)"}
    table = along_p(equations, (0.2, 0.3))
    assert list(table.kind) == ["cycle_fold", "hopf"]

    def swings(p):
        def field(_, u):
            return u[0] - u[0] ** 3 / 3 - u[1] + p, 0.01 * (u[0] + 0.7 - 0.8 * u[1])

        run = solve_ivp(field, (0, 2000), [2, 0], "LSODA", rtol=1e-9, atol=1e-9)
        return run.y[0, run.t > 1000].max() > 1

    assert [swings(table.value[0] + shift) for shift in (-1e-5, 1e-5)] == [False, True]


@pytest.mark.parametrize("between", [(30, 45), (34.9, 35.2)])
def test_the_homoclinic_orbit_of_morris_and_lecar(between):
    equations = {
        "V": "(p - 2*(V + 60) - 8*w*(V + 84) - 2*(1 + tanh((V + 1.2)/18))*(V - 120))/20",
        "w": "0.23*(0.5*(1 + tanh((V - 12)/17.4)) - w)*cosh((V - 12)/34.8)",
    }
    table = along_p(equations, between, V=10, w=0.1)
    assert list(table.value[table.kind == "homoclinic"]) == pytest.approx([35.0067342], abs=1e-6)


@pytest.mark.parametrize("between", [(-0.3, 0.5), (-1e-3, 2e-3)])
def test_a_homoclinic_orbit_that_is_known_exactly(between):
    # At p = 0 the curve x^2 (1 - x) = y^2 is invariant, and has a loop through the origin.
    equations = {"x": "-x + 2*y + x^2", "y": "(2 - p)*x - y - 3*x^2 + 1.5*x*y"}
    table = along_p(equations, between, y=0.1)
    assert list(table.value[table.kind == "homoclinic"]) == pytest.approx([0], abs=1e-7)
