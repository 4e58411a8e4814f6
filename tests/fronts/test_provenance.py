"""Curves, explanations and orbit diagrams use the model that made the cube, or refuse."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES
from numpy.testing import assert_allclose

import sweep
from sweep._api.provenance import model_of

CHANGED = "has changed since this cube was computed"
SOURCE = """\
import sweep
GAIN = 1.0
@sweep.model(states={"x": 1.0})
def pool(t, u, a=1.0, b=1.0):
    return GAIN * a - b * u
"""
AXES = {"a": [1.0, 2.0], "b": [1.0, 2.0]}


def prey_and_predator(c):
    def f(t, u, K=3.0, m=0.3):
        x, y = u
        return [x * (1 - x / K) - x * y / (1 + x), c * x * y / (1 + x) - m * y]

    return sweep.model(states={"x": 1.5, "y": 1.0})(f)


@pytest.mark.slow
def test_each_cube_from_one_factory_has_its_own_curves():
    axes = {"K": np.linspace(1.5, 6, 8), "m": np.linspace(0.2, 0.35, 6)}
    cubes = {c: sweep.run(prey_and_predator(c), axes, progress=False) for c in (0.6, 0.45)}
    for c, cube in cubes.items():
        hopf = cube.sweep.curves().query("kind == 'hopf'")
        assert len(hopf) > 5
        assert_allclose(hopf.K, (c + hopf.m) / (c - hopf.m), rtol=1e-6)


def pool(gain):
    return sweep.model(states={"x": 1.0})(lambda t, u, a=1.0, b=1.0: gain[0] * a - b * u)


def test_each_cube_from_one_factory_is_explained_by_its_own_model():
    first, second = (sweep.run(pool([gain]), AXES, progress=False) for gain in (1.0, 3.0))
    assert_allclose(first.sweep.explain(a=2, b=1).trajectory.x[-1], 2, rtol=1e-2)
    assert_allclose(model_of(second)(0, [0.0]), [3])
    with pytest.raises(sweep.InputError, match=CHANGED):
        first.sweep.curves(pool([3.0]))


@pytest.mark.parametrize("varied", [{"axes": AXES}, {"points": pd.DataFrame(AXES)}])
def test_an_edited_global_is_refused_until_it_is_put_back(varied):
    cube = sweep.run(pool(gain := [1.0]), progress=False, **varied)
    gain[0] = 3.0
    with pytest.raises(sweep.InputError, match=CHANGED):
        cube.sweep.explain(a=2, b=2)
    gain[0] = 1.0
    assert_allclose(model_of(cube)(0, [0.0]), [1])


@pytest.mark.parametrize("release", ["this", "first", "other"])
def test_an_edited_file_is_refused_unless_it_computes_the_same(release, tmp_path):
    (file := tmp_path / "pool.py").write_text(SOURCE)
    sweep.run(file, AXES, store=tmp_path / "out.zarr", progress=False)
    cube = sweep.open(tmp_path / "out.zarr")
    if release == "first":
        del cube.attrs["computation"]
    elif release == "other":
        versions = json.loads(cube.versions) | {"jax": "0.0"}
        cube.attrs |= {"computation": "another", "versions": json.dumps(versions)}
    file.write_text(
        "# A note.\n" + SOURCE.replace("a=1.0", "a=5.0").replace("})", '}, outputs={"z": "x"})')
    )
    assert model_of(cube, file).params["a"] == 5
    file.write_text(SOURCE.replace("GAIN = 1.0", "GAIN = 1.001"))
    for use in (
        lambda: cube.sweep.curves(file),
        lambda: cube.sweep.explain(model=file, a=1, b=1),
    ):
        with pytest.raises(sweep.InputError, match=CHANGED):
            use()


def test_an_orbit_diagram_is_not_drawn_with_an_edited_file(tmp_path, cli):
    (file := tmp_path / "pool.py").write_text(SOURCE)
    sweep.run(file, AXES, store=tmp_path / "out.zarr", progress=False)
    file.write_text(SOURCE.replace("GAIN = 1.0", "GAIN = 1.001"))
    flags = ["--panel", "maxima", "--at", "b=1", "--model", "pool.py", "-o", "orbit.png"]
    assert CHANGED in cli("plot", "out.zarr", *flags, code=2).stderr


def test_a_released_cube_takes_its_python_model(tmp_path):
    folder = shutil.copytree(FIXTURES / "release-0.2", tmp_path / "copy")
    cube, file = sweep.open(folder / "rivals.zarr"), folder / "rivals.py"
    assert model_of(cube, file).name == "rivals"
    file.write_text(file.read_text().replace("(1 - A", "(2 - A"))
    with pytest.raises(sweep.InputError, match=CHANGED):
        model_of(cube, file)


def test_a_measures_formulas_do_not_hide_the_model():
    def pair(t, u, d=1.0):
        return [1 - u[0], u[0] - u[1]]

    model = sweep.model(states={"x": 2.0, "y": 2.0}, diffusion={"x": 1, "y": "d"})(pair)
    cube = sweep.run(model, {"d": [1.0, 2.0]}, measure="turing")
    assert_allclose(cube.sweep.explain(d=2).trajectory.x[-1], 1, rtol=1e-2)
