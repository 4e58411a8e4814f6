"""A label is a property of the model and the start, and of nothing else."""

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL, names
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sweep

FOOD = sweep.load_model("additional_food")
LORENZ = sweep.load_model(
    {
        "equations": {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"},
        "params": {"rho": 28},
        "initial": {"x": 1, "y": 1, "z": 1},
        "populations": [],
    }
)
PLANES = {"food": (FOOD, SMALL), "lorenz": (LORENZ, {"rho": [0.5, 10, 28, 160, 350]})}
UNITS = st.floats(-12, 12).map(lambda power: 10.0**power)


def run_in_units(model, axes, time, units, order):
    """The units are parameters, so that only a new order needs compiling."""
    original = list(model.states)
    reordered = [original[i] for i in order]
    scales = {f"unit_{name}": unit for name, unit in zip(original, units, strict=True)}

    @sweep.model(
        states={name: model.states[name] * scales[f"unit_{name}"] for name in reordered},
        params={**model.params, **scales, "speed": time},
        populations=model.populations,
    )
    def disguised(t, u, p):
        x = [u[name] / p[f"unit_{name}"] for name in original]
        f = model(t, x, {name: p[name] for name in model.params})
        return [p.speed * p[f"unit_{original[i]}"] * f[i] for i in order]

    return sweep.run(disguised, axes).sel(state=original)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANES)
@settings(max_examples=12)
@given(UNITS, st.tuples(UNITS, UNITS, UNITS), st.sampled_from([(0, 1, 2), (2, 0, 1)]))
def test_units_and_order_change_no_label(name, time, units, order):
    model, axes = PLANES[name]
    plain, disguised = sweep.run(model, axes), run_in_units(model, axes, time, units, order)
    assert len(np.unique(plain.regime)) == 3
    assert_array_equal(names(disguised.regime), names(plain.regime))
    assert_array_equal(disguised.extinct, plain.extinct)
    assert_allclose(disguised.period * time, plain.period, rtol=1e-4)


@pytest.mark.quick
def test_tiles_workers_and_neighbours_change_nothing():
    axes = {"k": np.linspace(0, 12, 40), "A0": np.linspace(0.01, 0.99, 37)}
    whole = sweep.run(FOOD, axes, workers=1)
    for workers, tile_size in ((2, 50), (3, 333)):
        xr.testing.assert_equal(sweep.run(FOOD, axes, workers=workers, tile_size=tile_size), whole)
    few = {"k": axes["k"][::-7], "A0": axes["A0"][5:9]}
    xr.testing.assert_equal(sweep.run(FOOD, few), whole.sel(few))
