"""Whole planes, and lines that hug a bifurcation, against brute force."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, load, names
from numpy.testing import assert_allclose, assert_array_equal

import sweep

MAPS = load("maps.json")


def case(name):
    marks = [pytest.mark.quick] * (name == "fear_food")
    return pytest.param(name, marks=marks)


@pytest.mark.parametrize("name", [case(name) for name in MAPS])
def test_map_agrees_with_brute_force(name):
    spec, rows = MAPS[name], pd.read_csv(DATA / f"{name}.csv")
    axes = {axis: np.linspace(*span) for axis, span in spec["axes"].items()}
    cube = sweep.run(
        spec["model"], axes, preset=spec["preset"], params=spec.get("set"), initial=spec["initial"]
    ).stack(row=list(axes))
    sure, cycles = (rows.regime != "unsure").values, (rows.regime == "limit_cycle").values
    edge = name.startswith("edge_")

    assert_array_equal(names(cube.regime)[sure], rows.regime[sure])
    assert_allclose(cube.period[sure], rows.period[sure], rtol=1e-3 if edge else 1e-4)
    for state in cube.state.values:
        for end in ("min", "max"):
            ours, theirs = (
                cube[f"state_{end}"].sel(state=state).values,
                rows[f"{end}_{state}"].values,
            )
            rtol = np.where(cycles, np.where(edge | (theirs < 1e-6), 2e-2, 1e-3), 1e-5)
            allowed = np.where(theirs == 0, 1e-9, rtol * np.abs(theirs))
            assert np.all((np.abs(ours - theirs) <= allowed)[sure]), (state, end)
