"""R0 and Turing instability, against closed forms and plain scans."""

import json

import numpy as np
import pytest
from helpers import load, names
from numpy.testing import assert_allclose

import sweep

R0, TURING = ({case["id"]: case for case in load(f)["cases"]} for f in ("r0.json", "turing.json"))
SIR = R0["sir_births"]["model"] | {"infected": ["I"]}
SCHNAKENBERG = TURING["schnakenberg"]["model"]


@pytest.mark.parametrize("name", R0)
def test_reference_reproduction_number(name):
    case = R0[name]
    model = sweep.load_model(case["model"] | {"infected": case["infected"]})
    cube = sweep.run(model, case["axes"], measure="R0")
    expected = [record["R0"] for record in case["expect"]]
    assert_allclose(cube.reproduction_number.values.ravel(), expected, rtol=1e-5)


@pytest.mark.parametrize("name", TURING)
def test_reference_waves(name):
    case = TURING[name]
    cube = sweep.run(sweep.load_model(case["model"]), case["axes"], measure="turing")
    growth, k = cube.turing_growth.values.ravel(), cube.turing_wavenumber.values.ravel()
    assert_allclose(growth, [record["turing_growth"] for record in case["expect"]], rtol=1e-5)
    wavenumbers = np.array([record.get("turing_wavenumber", np.nan) for record in case["expect"]])
    assert_allclose(k[growth > 0], wavenumbers[growth > 0], rtol=1e-3)


def test_the_terms_are_shown_and_can_be_overruled(capsys):
    case = R0["waterborne_and_direct"]
    model = case["model"] | {"infected": case["infected"]}
    cube = sweep.run(model, case["axes"], measure="r0")
    assert "New infections for R0: bI*S*I + bW*S*W in I." in capsys.readouterr().out
    assert "R0 is 4.07407" in cube.sweep.explain(decay=0.1).text
    model["new_infections"] = {"I": "bI*S*I + bW*S*W", "W": "shed*I"}
    cube = sweep.run(model, case["axes"], measure="R0")
    assert_allclose(cube.reproduction_number, [x["R0_alternatives"][1] for x in case["expect"]])
    assert json.loads(cube.attrs["new_infections"])["W"] == "shed*I"


def test_a_python_model_with_isolation():
    """M*I meets an uninfected state, but only moves the infected."""

    @sweep.model(states={"S": 5, "I": 1, "Q": 0, "M": 1}, infected=["I", "Q"])
    def isolated(t, u, beta=0.3):
        s, i, q, m = u
        infection = beta * s * (i + 0.1 * q)
        return [10 - s - infection, infection - m * i - i, m * i - 2 * q, 3 - m]

    cube = sweep.run(isolated, {"beta": [0, 0.3]}, measure="R0")
    assert_allclose(cube.reproduction_number, cube.beta * 10 / 4 * (1 + 0.1 * 3 / 2))


@pytest.mark.slow
def test_there_is_no_r0_without_a_disease_free_equilibrium(capsys):
    case = R0["sick_prey_holling_predator"]
    cube = sweep.run(
        case["model"] | {"infected": "I"}, {"h": [0.1, 0.3]}, params={"m": 0.1}, measure="R0"
    )
    assert np.isnan(cube.reproduction_number).values.tolist() == [False, True]
    assert "R0 is NaN at 1 of the points" in capsys.readouterr().out
    equations = SIR["equations"] | {"I": SIR["equations"]["I"] + " + a*sin(t)*I + b"}
    seasonal = SIR | {"equations": equations, "params": SIR["params"] | {"a": 0, "b": 0}}
    cube = sweep.run(seasonal, {"a": [0, 0.1], "b": [0, 0.1]}, measure="R0")
    assert np.isnan(cube.reproduction_number).values.tolist() == [[False, True], [True, True]]


def test_waves_agree_with_a_scan_of_random_sinks():
    """Three linear states, among whose instabilities are travelling waves."""
    random, count = np.random.default_rng(0), 3000
    jacobians = random.normal(size=(count, 3, 3)) - 0.7 * np.eye(3)
    jacobians = jacobians[np.linalg.eigvals(jacobians).real.max(axis=1) < -0.01][:300]
    spreads = 10 ** random.uniform(-2, 2, (len(jacobians), 3))
    columns = {f"a{i}{j}": jacobians[:, i, j] for i in range(3) for j in range(3)}
    columns |= {f"d{i}": spreads[:, i] for i in range(3)}
    model = {
        "equations": {
            f"x{i}": " + ".join(f"a{i}{j}*(x{j} + 9)" for j in range(3)) for i in range(3)
        },
        "diffusion": {f"x{i}": f"d{i}" for i in range(3)},
        "params": dict.fromkeys(columns, 1),
        "initial": {"x0": -8, "x1": -8, "x2": -8},
    }
    cube = sweep.run(model, points={"columns": columns}, measure="turing")
    squares = np.r_[0, np.geomspace(1e-5, 1e4, 900)][:, None, None, None]
    scan = np.linalg.eigvals(jacobians - squares * spreads[:, None] * np.eye(3))
    expected = scan.real.max(axis=(0, 2))
    assert (cube.turing_growth >= expected - 1e-9).all()
    assert_allclose(cube.turing_growth, expected, atol=2e-3)
    leading = np.take_along_axis(scan, scan.real.argmax(axis=2)[..., None], 2)[..., 0]
    turns = np.abs(leading[leading.real.argmax(axis=0), np.arange(len(expected))].imag) > 0.01
    wave = np.flatnonzero(turns & (expected > 0.01))[0]
    assert "to a wave of period" in " ".join(cube.isel(point=wave).sweep.explain().text.split())


def test_the_turing_panel_and_the_dispersion_relation():
    axes = {"b": np.linspace(0.3, 2, 12), "d": np.linspace(0, 40, 9)}
    cube = sweep.run(SCHNAKENBERG, axes, measure="turing")
    assert (np.isnan(cube.turing_growth) == (names(cube.regime) != "sink")).all()
    legend = cube.sweep.plot("turing").findobj(lambda x: hasattr(x, "get_text"))
    assert {"Turing pattern", "limit cycle"} <= {text.get_text() for text in legend}
    explained = cube.sweep.explain(b=0.9, d=40)
    assert "stationary pattern" in " ".join(explained.text.split())
    (curve, _) = explained.figure.axes[-1].lines
    assert_allclose(curve.get_ydata().max(), cube.turing_growth.sel(d=40)[4], rtol=1e-2)


def test_a_ratio_dependent_origin_has_no_waves():
    cube = sweep.run(TURING["ratio_dependent_fear"]["model"], {"a": [2.2]}, measure="turing")
    assert cube.extinct.all() and np.isnan(cube.turing_growth).all()


def test_growth_with_no_bound(capsys):
    backward = SCHNAKENBERG | {"diffusion": {"x": -1, "y": "d"}}
    with pytest.raises(sweep.InputError, match="no bound"):
        sweep.run(backward, measure="turing")
    cube = sweep.run(SCHNAKENBERG, {"d": [-1, 10]}, measure="turing")
    assert np.isinf(cube.turing_growth).values.tolist() == [True, False]
    assert "ever shorter waves grow ever faster" in capsys.readouterr().out
    # An activator that cannot move grows at its own rate, 2xy - 1, in the shortest waves.
    cube = sweep.run(SCHNAKENBERG | {"diffusion": {"y": "d"}}, measure="turing")
    assert_allclose([cube.turing_growth, cube.turing_wavenumber], [0.8, np.inf], rtol=1e-5)


def test_the_r0_panel_is_centred_on_one_and_survives_refining():
    axes = {"beta": np.linspace(1e-4, 1e-3, 130), "gamma": np.linspace(0.1, 1, 130)}
    cube = sweep.run(SIR, axes, measure="R0", refine=True)
    exact = cube.beta * 1000 / (cube.gamma + 0.07)
    assert cube.inferred.any()
    assert_allclose(cube.reproduction_number, exact, rtol=1e-3)
    ax = cube.sweep.plot("R0").axes[0]
    assert ax.images[0].norm(1.0) == 0.5 and list(ax.collections[0].levels) == [1]


@pytest.mark.slow
def test_a_backward_bifurcation_bounds_a_region():
    case = R0["sis_vaccine_backward_bifurcation"]
    axes = {"phi": np.linspace(0.1, 0.2, 12), "beta": np.linspace(3.5, 4.5, 12)}
    table = sweep.run(case["model"], axes).sweep.curves().query("kind == 'transcritical'")
    assert len(table) and table.bounds_region.all()


@pytest.mark.parametrize(
    ("model", "measure", "message"),
    [
        (SIR | {"infected": []}, "R0", "which states are infected"),
        (SIR | {"infected": ["J"]}, "R0", "Unknown state 'J'"),
        (SIR | {"infected": ["R"]}, "R0", "Name the new infections"),
        (SIR | {"new_infections": {"S": "B"}}, "R0", "list it under infected"),
        (SIR | {"discrete": True}, "R0", "does not take a map"),
        (SIR, "turing", "give the model its diffusion"),
        (SIR | {"equations": {"S": "B*laplacian(S)"}}, None, "diffusion"),
        (SIR | {"equations": {"S": "B*∇²S"}}, None, "diffusion"),
        (SIR | {"equations": "D^a S = -S"}, None, "fractional"),
        (SIR | {"equations": "d^0.9 S/dt^0.9 = -S"}, None, "fractional"),
    ],
)
def test_refusals(model, measure, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(model, measure=measure)
