"""An ensemble in a job: its cube, its pictures, and the three fronts."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FIXTURES, load
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from service import serving

import sweep

CASES = {case["id"]: case for case in load("noise.json")["cases"]}
FEAR, GROWTH = (CASES[name]["model"] for name in ("fear_holling_two", "geometric_brownian"))
AXES = {"k": [0, 1, 2, 4], "a": [0.05, 0.2, 0.9]}
ENSEMBLE = {"paths": 300, "until": 30, "below": {"x": 0.3}, "seed": 3}
JOB = {"model": FEAR, "axes": AXES, "ensemble": ENSEMBLE}
NEW = ["risk", "time_to_loss", "final_mean", "final_sd", "failed_paths", "path_step", "coarse_step"]
STORED = FIXTURES / "v1-ensemble"


@pytest.fixture(scope="module")
def cube():
    return sweep.run(JOB, progress=False)


def test_the_other_variables_are_those_with_no_noise(cube, capsys):
    quiet = sweep.run({key: FEAR[key] for key in ("equations", "params", "initial")}, AXES)
    assert "noise was left out" not in capsys.readouterr().out
    left_out = sweep.run(JOB, ensemble=False)
    assert "noise was left out" in capsys.readouterr().out
    xr.testing.assert_equal(cube.drop_vars(NEW), quiet)
    xr.testing.assert_equal(left_out, quiet)
    assert "ensemble" not in quiet.attrs["job"] and "noise" not in quiet.attrs["model_source"]


def test_what_leaves_the_noise_out_says_so():
    for call in (lambda: sweep.simulate(GROWTH, 1), lambda: sweep.equilibria(GROWTH)):
        with pytest.warns(UserWarning, match="noise is left out"):
            call()


def test_the_seed_alone_decides_the_cube(cube, tmp_path):
    store = tmp_path / "cube.zarr"
    xr.testing.assert_equal(sweep.run(JOB, tile_size=2, workers=2, store=store).load(), cube)
    (store / "tiles/1").unlink()
    xr.testing.assert_equal(sweep.run(JOB, store=store, retry=2 * 10**6).load(), cube)
    assert (sweep.run(JOB, ensemble={"seed": 4}).final_mean != cube.final_mean).all()
    with pytest.raises(sweep.InputError, match=r"ensemble\.seed is 3 there and 4 here"):
        sweep.run(JOB, ensemble={"seed": 4}, store=store)


def test_equal_points_get_independent_paths():
    points = {"columns": {"sigma": [0.4] * 400}}
    cube = sweep.run(GROWTH, points=points, ensemble={"paths": 100, "until": 2, "below": 0.8})
    risk, true = cube.risk.values.ravel(), CASES["geometric_brownian"]["expect"][2]["risk"]["x"]
    assert_allclose([risk.mean(), risk.var()], [true, true * (1 - true) / 100], rtol=0.25)
    assert abs(np.corrcoef(risk[1:], risk[:-1])[0, 1]) < 0.2


def test_a_path_does_not_depend_on_how_many_there_are():
    few, many = (sweep.simulate(GROWTH, 2, paths=count, seed=1) for count in (2, 20))
    assert few.x.dims == ("path", "t")
    xr.testing.assert_equal(few, many.isel(path=[0, 1]))
    assert sweep.simulate(GROWTH, [5, 6], paths=2).x[0, 0] == 1


def test_a_model_in_python_is_known_again_and_so_is_a_change_in_its_noise(tmp_path):
    def growth(scale):
        noise = {"x": lambda t, u, p: scale * u.x}
        return sweep.model(states={"x": 1}, noise=noise)(lambda t, u, p: -u)

    how = {"ensemble": {"paths": 20, "until": 1, "below": 0.5}, "store": tmp_path / "cube.zarr"}
    explanation = sweep.run(growth(0.5), **how).sweep.explain(growth(0.5))
    assert explanation.figure is not None and "the risk that x falls to 0.5" in explanation.text
    with pytest.raises(sweep.InputError, match="different job"):
        sweep.run(growth(0.6), **how)


def test_an_axis_keeps_its_name():
    table = {"equations": "dx = 0.1 x dt + risk x dW", "initial": {"x": 1}}
    cube = sweep.run(table, {"risk": [0.1, 0.5]}, ensemble={"until": 2, "below": {"x": 0.8}})
    assert_array_equal(cube.risk, [0.1, 0.5])
    (line,) = cube.sweep.plot("risk:x").axes[0].lines
    assert_array_equal(line.get_ydata(), cube.measure_risk[:, 0])
    assert f"is {float(cube.measure_risk[1, 0]):.3g} " in cube.sweep.explain(risk=0.5).text


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"refine": True}, "refine cannot be used with an ensemble"),
        ({"ensemble": {"paths": 0}}, "paths = 0"),
        ({"ensemble": {"until": -1}}, "until = -1"),
        ({"ensemble": {"path": 5}}, "paths"),
        ({"ensemble": {"below": {"z": 1}}}, "'z'"),
        ({"ensemble": {"below": {"x": "low"}}}, "one number"),
        ({"ensemble": {"dt": 1e-9}}, "max_steps"),
        ({"ensemble": 1000}, "as a table"),
    ],
)
def test_a_bad_ensemble_is_refused(changes, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.run(JOB, **changes)


@pytest.mark.parametrize(
    "name, more",
    [
        ("delays", {"equations": "x' = -x(t - 1)"}),
        ("resets", {"equations": "x' = x", "impulses": [{"when": "x >= 2", "set": {"x": 1}}]}),
    ],
)
def test_delays_and_resets_take_neither_noise_nor_paths(name, more):
    table = more | {"initial": {"x": 1}}
    for call in (
        lambda: sweep.run(table | {"noise": {"x": 1}}),
        lambda: sweep.run(table, ensemble={"until": 1}),
        lambda: sweep.simulate(table, 1, paths=2),
    ):
        with pytest.raises(sweep.InputError, match=name):
            call()


def test_the_panels(cube):
    for name in ("risk", "time_to_loss", "final_mean"):
        ax = cube.sweep.plot(f"{name}:x").axes[0]
        cells, *lines = ax.collections
        assert_allclose(cells.get_array().filled(np.nan), cube[name].sel(state="x").T)
        assert any(isinstance(each, ContourSet) for each in lines) == (name == "risk")
    with pytest.raises(sweep.InputError, match="y has no level"):
        cube.sweep.plot("risk:y")
    with pytest.raises(sweep.InputError, match="with an ensemble"):
        sweep.run(FEAR, AXES).sweep.plot("risk:x")


def test_a_series_shows_a_few_paths_and_a_band():
    paths = sweep.simulate(GROWTH, 2, paths=200)
    ax = sweep.plot_series(paths).axes[0]
    assert_array_equal([line.get_ydata() for line in ax.lines[:3]], paths.x[:3])
    assert_allclose(ax.lines[3].get_ydata(), paths.x.median("path"))
    assert_allclose(
        ax.collections[0].get_paths()[0].vertices[:, 1].max(), paths.x.quantile(0.95, "path").max()
    )


def test_explain_gives_wilsons_interval(cube):
    risk = float(cube.risk.sel(k=1, a=0.2, state="x"))
    low, high = stats.binomtest(round(300 * risk), 300).proportion_ci(method="wilson")
    wanted = f"x falls to 0.3 is {risk:.3g} (95% interval {low:.3g} to {high:.3g})"
    assert wanted in cube.sweep.explain(k=1, a=0.2).text


@pytest.mark.slow
def test_the_command_line_in_parts_and_its_export(cube, cli, tmp_path):
    flags = ["--axis=k=0,1,2,4", "--axis=a=0.05,0.2,0.9", "--tile-size=4", "-o", "c.zarr"]
    flags += ["--paths=300", "--until=30", "--below=x=0.3", "--seed=3"]
    for part in ("0/2", "1/2"):
        assert "300 paths at each point" in cli("run", "fear_noise", *flags, "--part", part).stdout
    cli("export", "c.zarr", "-o", "c.csv")
    table = pd.read_csv(tmp_path / "c.csv")
    assert_allclose(table.risk_x, cube.risk.sel(state="x").values.ravel(), atol=0.01)
    assert table.risk_y.isna().all()
    printed = cli("simulate", "fear_noise", "--until=1", "--num=3", "--paths=2").stdout
    assert printed.startswith("path,t,x,y\n0,0.0,1.5,0.5\n") and printed.count("\n") == 7


@pytest.mark.slow
def test_dask_workers_give_the_same_cube(cube, tmp_path):
    from distributed import Client

    how = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=1, **how) as client:
        there = sweep.run(JOB, client=client, store=tmp_path / "cube.zarr", tile_size=5)
        xr.testing.assert_equal(there.load(), cube)


@pytest.mark.slow
def test_the_service_takes_an_ensemble_and_counts_its_paths(cube, tmp_path):
    with serving(tmp_path / "data", "--max-points", 12 * 300) as server:
        refused = server.post("/api/jobs", json=JOB | {"ensemble": ENSEMBLE | {"paths": 301}})
        assert refused.is_client_error and "counting each path" in refused.text
        id = server.submit(JOB)
        assert server.wait(id)["state"] == "done"
        xr.testing.assert_equal(sweep.open(server.cube(id)).load(), cube)


def test_a_stored_ensemble_opens_and_resumes_with_the_same_paths(tmp_path):
    stored = sweep.open(STORED / "noisy.zarr").load()
    assert set(NEW) <= set(stored) and json.loads(stored.attrs["job"])["ensemble"]["seed"] == 7
    store = shutil.copytree(STORED / "noisy.zarr", tmp_path / "noisy.zarr")
    (store / "tiles/1").unlink()
    resumed = sweep.run(STORED / "noisy.toml", store=store).load()
    xr.testing.assert_allclose(resumed[NEW], stored[NEW], rtol=1e-9)
