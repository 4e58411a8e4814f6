"""The bundled jobs at a million points each."""

import numpy as np
import pytest
from helpers import load
from numpy.testing import assert_allclose, assert_array_equal

import sweep

pytestmark = pytest.mark.slow

MODELS = load("models.json")


@pytest.mark.parametrize(
    "job", ["fear_food", "fear_growth", "fear_refuge_all", "harvest_fear", "harvest_fear_bistable"]
)
def test_almost_every_point_is_decided(job):
    cube = sweep.run(job)
    assert cube.regime.shape == (1000, 1000)
    decided = cube.sweep.mask("sink", "limit_cycle", "extinction")
    assert_array_equal(~decided, cube.sweep.mask("undecided"))
    assert (~decided).sum() <= 100


def test_lotka_volterra_labels_follow_the_closed_form_boundary():
    cube, p = sweep.run("fear_lotka_volterra"), MODELS["lotka_volterra_fear"]["presets"]["default"]
    predators = cube.m / p["beta"]
    margin = p["r"] - (p["d"] + p["p"] * predators) * (1 + cube.k * predators)
    off_boundary = abs(margin) > 1e-12
    assert ((cube.sweep.mask("sink") == (margin > 0)) | ~off_boundary).all()
    assert ((cube.extinct.sel(state="x") == (margin < 0)) | ~off_boundary).all()
    assert not cube.extinct.sel(state="y").any()


def test_refuge_states_are_the_root_of_the_quadratic():
    cube, p = sweep.run("fear_refuge"), MODELS["refuge_fear"]["presets"]["default"]
    k, m = np.meshgrid(cube.k, cube.m, indexing="ij")
    ratio = p["r2"] * (1 - m) / p["a2"]  # P / H
    crowding = p["b1"] + p["a1"] * (1 - m) * ratio
    a, c = crowding * k * ratio, p["r11"] - p["r12"]
    b = crowding + (p["r12"] - p["r11"] * m) * k * ratio
    prey = 2 * c / (b + np.sqrt(b**2 + 4 * a * c))
    assert cube.sweep.mask("sink").all()
    assert_allclose(cube.state_mean, np.stack([prey, ratio * prey], -1), rtol=1e-9)
