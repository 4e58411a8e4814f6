"""The papers' equilibria and thresholds, and AUTO's demos, from the model and a range alone."""

from functools import cache

import numpy as np
import pytest
from helpers import load
from scipy.optimize import brentq

import sweep

pytestmark = pytest.mark.slow

CLAIMS, DEMOS = load("claims.json"), load("bifurcations.json")
ENDS = {"ab": ["homoclinic"], "lrz": ["homoclinic"], "pp2": ["heteroclinic"]}
SHARES = {"A0", "m"}


def claims(*kinds):
    chosen = [claim for claim in CLAIMS if claim["kind"] in kinds]
    return pytest.mark.parametrize("claim", chosen, ids=[claim["id"] for claim in chosen])


@cache
def model_of(name):
    return sweep.load_model(name)


@cache
def scan(name, vary, high, others):
    return sweep.bifurcations(model_of(name), vary, (0, high), params=dict(others))


def interior(claim, **changed):
    table = sweep.equilibria(model_of(claim["model"]), params=claim["params"] | changed)
    return table[table.absent == ""]


@claims("equilibria")
def test_equilibria(claim):
    model, points = model_of(claim["model"]), claim["computed"]["points"]
    table = sweep.equilibria(model, params=claim["params"])
    assert len(table) == len(points)
    assert (table.absent == "").sum() == claim["computed"]["interior"]
    states = table[list(model.states)].to_numpy()
    for point in points:
        (k,) = np.flatnonzero(np.isclose(states, point["state"], 1e-8, 1e-12).all(axis=1))
        assert (table.type[k], table.stable[k]) == (point["type"], point["stable"])
        expected = [complex(*pair) for pair in point["eigenvalues"]]
        found = table.filter(like="eigenvalue").iloc[k]
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@claims("hopf", "fold", "transcritical")
def test_thresholds(claim):
    want, vary = claim["computed"], claim["vary"]
    high = 1 if vary in SHARES else 10 ** np.ceil(np.log10(1.1 * want["value"]))
    others = tuple(item for item in claim["params"].items() if item[0] != vary)
    table = scan(claim["model"], vary, high, others)
    kind = "cycle_fold" if want.get("object") == "cycle" else claim["kind"]
    rows = table[(table.kind == kind) & np.isclose(table.value, want["value"], 1e-8, 0)]
    if "state" in want:
        states = rows[list(model_of(claim["model"]).states)]
        rows = rows[np.isclose(states, want["state"], 1e-7, 1e-12).all(axis=1)]
    assert len(rows) == 1
    for name in ("criticality", "invader"):
        assert rows[name].item() == want.get(name, "")
    for name in {"omega", "l1", "period"} & want.keys():
        digits = 1e-4 if kind == "cycle_fold" else 1e-7
        assert rows[name].item() == pytest.approx(want[name], rel=digits)


@claims("monotonic")
def test_trends(claim):
    want, vary = claim["computed"], claim["vary"]
    quantity = want["quantity"]
    for value, expected in zip(want["grid"], want["values"], strict=True):
        if " giving " in quantity:
            name, state, level = quantity.replace(" giving ", "*=").split("*=")
            rows = interior(claim, **{vary: value, name: expected})
            assert np.isclose(rows[state], float(level), 1e-8, 0).sum() == 1
            continue
        rows = interior(claim, **{vary: value})
        if quantity == "leading real part":
            assert rows.eigenvalue_1.item().real == pytest.approx(expected, rel=1e-8)
            continue
        assert rows[quantity].item() == pytest.approx(expected, rel=1e-8)
        if sign := {"increasing": 1, "decreasing": -1}.get(want["direction"]):
            assert np.sign(rows[f"d{quantity}/d{vary}"].item()) == sign
    if want["peak"]:
        slope, ends = f"d{quantity}/d{vary}", (want["grid"][0], want["grid"][-1])
        peak = brentq(lambda value: interior(claim, **{vary: value})[slope].item(), *ends)
        assert peak == pytest.approx(want["peak"]["value"], rel=1e-8)


@pytest.mark.parametrize("name", sorted({demo["sweep"] for demo in DEMOS}))
def test_auto_demos_with_no_false_finds(name):
    records = [demo for demo in DEMOS if demo["sweep"] == name]
    first = records[0]
    model = {key: first[key] for key in ("equations", "params", "initial", "populations")}
    table = sweep.bifurcations(model, first["vary"], first["range"])
    # These records are of equilibria. The ends of the cycles are checked with the other cycles.
    ends = table.kind.isin(["homoclinic", "heteroclinic"])
    assert list(table.kind[ends]) == ENDS[name]
    table = table[~ends]
    # Lorenz's two Hopf points are mirror images, and the reference lists one.
    assert len(table) == len(records) + (name == "lrz")
    assert len(table.value.round(8).unique()) == len(records)
    for record in records:
        same = np.isclose(table[list(record["state"])], list(record["state"].values()), 1e-8)
        (row,) = table[same.all(axis=1) & (table.kind == record["kind"])].itertuples()
        assert row.value == pytest.approx(record["value"], rel=1e-10)
        assert row.criticality == record.get("criticality", "")
        assert row.omega == pytest.approx(record.get("omega", np.nan), rel=1e-8, nan_ok=True)
