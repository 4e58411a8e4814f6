"""The bundled models, and the fates and cycles of the papers that they come from."""

import numpy as np
import pytest
from helpers import extinct, load, names
from numpy.testing import assert_allclose
from oracle import numpy_field

import sweep

MODELS, CLAIMS = load("models.json"), load("claims.json")
FATES = [claim for claim in CLAIMS if claim["kind"] == "fate"]
CYCLES = [claim for claim in CLAIMS if claim["kind"] == "cycle" and claim["computed"]["stable"]]


def run(claim):
    initial = dict(zip(MODELS[claim["model"]]["equations"], claim["initial"], strict=True))
    return sweep.run(claim["model"], params=claim["params"], initial=initial)


@pytest.mark.parametrize("name", MODELS)
def test_bundled_model_is_the_published_one(name):
    model, published = sweep.load_model(name), MODELS[name]
    assert model.presets == published["presets"]
    assert model.states == published["initial"]
    assert list(model.populations) == published["populations"]
    assert set(model.descriptions) >= {*model.states, *model.params}
    random = np.random.default_rng(0)
    params = {name: random.uniform(0.1, 0.9) for name in model.params}
    u = random.uniform(0.5, 2, len(model.states))
    assert_allclose(model(0, u, params), numpy_field(published["equations"], params)(0, u), 1e-5)


@pytest.mark.parametrize("claim", FATES, ids=lambda claim: claim["id"])
def test_fate(claim):
    point, outcome = run(claim), claim["computed"]["outcome"]
    prey, predator = MODELS[claim["model"]]["populations"]
    lost = {"prey_free": [prey], "predator_free": [predator], "extinction": [prey, predator]}
    assert names(point.regime) == {"interior": "sink", "cycle": "limit_cycle"}.get(
        outcome, "extinction"
    )
    assert extinct(point) == lost.get(outcome, [])
    if outcome != "cycle":
        assert_allclose(point.state_mean, claim["computed"]["state"], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("claim", CYCLES, ids=lambda claim: claim["id"])
def test_stable_cycle(claim):
    point, cycle = run(claim), claim["computed"]
    assert names(point.regime) == "limit_cycle"
    assert_allclose(point.period, cycle["period"], rtol=1e-4)
    assert_allclose(point.state_min, cycle["min"], rtol=1e-3)
    assert_allclose(point.state_max, cycle["max"], rtol=1e-3)
    assert_allclose(point.exponent * point.period, cycle["log_multipliers"][0], rtol=2e-2)
