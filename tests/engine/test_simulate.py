"""Single trajectories."""

import io

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import load
from numpy.testing import assert_allclose
from zoo import CASES, RM, XY

import sweep


@pytest.mark.quick
def test_a_bundled_model_agrees_with_scipy():
    published, times = load("models.json")["additional_food"], np.linspace(0, 200, 1500)
    params = published["presets"]["default"] | {"A0": 0.5}
    path = sweep.simulate("additional_food", t=times, params=params, initial={"x": 2})
    field = oracle.numpy_field(published["equations"], params)
    assert_allclose(path.to_dataarray(), oracle.integrate(field, [2, 1, 1], times), rtol=1e-6)


def test_time_may_appear_without_a_forcing_period():
    times = np.array([1.0, 1.5, 4.0])
    path = sweep.simulate({"equations": {"x": "-t*x"}, "initial": {"x": 3}}, times)
    assert_allclose(path.x, 3 * np.exp((1 - times**2) / 2), rtol=1e-8)


def test_a_stiff_model_finishes():
    path = sweep.simulate(CASES["stiff_sink"].table(), [0, 1e5])
    assert_allclose(path.isel(t=-1).to_dataarray(), 2**0.5, rtol=1e-8)


def test_a_population_comes_back_from_below_the_smallest_float():
    prey = sweep.simulate({"equations": RM, "initial": XY, "params": {"K": 500}}, 5000).x.values
    assert prey.min() == 0 and prey[prey.argmin() :].max() > 400


def test_a_blow_up_warns_and_leaves_nan():
    with pytest.warns(RuntimeWarning, match="past t = 0.9"):
        path = sweep.simulate({"equations": {"x": "x^2"}, "initial": {"x": 1}}, [0, 0.9, 2])
    assert_allclose(path.x, [1, 10, np.nan], rtol=1e-7)


def test_times_must_increase():
    with pytest.raises(sweep.InputError, match="increasing"):
        sweep.simulate("refuge_fear", [1, 0])


def test_the_command_prints_csv_or_draws(cli, tmp_path):
    table = pd.read_csv(
        io.StringIO(cli("simulate", "refuge_fear", "--set", "initial_H=0.1").stdout)
    )
    assert_allclose(table.iloc[[0, -1]], [[0, 0.1, 0.5], [100, 0.6744562646, 0.3372281323]])
    cli("simulate", "refuge_fear", "-o", "path.png")
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in cli("simulate", "refuge_fear", "-o", "path.png", code=2).stderr
