"""A refined run beside one that computes every point, and with each other feature."""

import base64
import json
import shutil
import threading
from functools import cache

import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FIXTURES, names
from numpy.testing import assert_allclose, assert_array_equal
from processes import SWEEP, records, started, wait_until

import sweep
from sweep._schedule.cores import Cores
from sweep._schedule.options import Options
from sweep._schedule.runner import execute
from sweep._service import sketch
from sweep._service.plane import plane_of
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

AXES = {"k": np.linspace(0, 12, 270), "A0": np.linspace(0.2, 0.99, 131)}
JOB = ("fear_food", "--axis", "k=0:12:270", "--axis", "A0=0.2:0.99:131", "--refine")
FISHERY = {
    "equations": {"x": "x*(1 - x) - E*x"},
    "initial": {"x": 0.5},
    "params": {"E": 0.2},
    "outputs": {"catch": "E*x"},
}
EFFORT = np.linspace(0.01, 1.5, 1000)


def run(*args, **options):
    return sweep.run(*args, **{"refine": True, "progress": False} | options)


@cache
def refined():
    return run("fear_food", AXES)


def assert_close(cube, full):
    inferred = cube.inferred
    assert inferred.dtype == bool and ((cube.steps == 0) == inferred).all()
    xr.testing.assert_equal(cube.drop_vars("inferred").where(~inferred), full.where(~inferred))
    for name in set(full) - {"steps", "exponent"}:
        assert_allclose(cube[name], full[name], rtol=1e-3, err_msg=name)
    assert_allclose(cube.exponent, full.exponent, rtol=2e-2)
    assert_allclose(*(each.exponent.where(full.attractor == 0) for each in (cube, full)), rtol=1e-3)


def test_a_plane_is_the_one_that_computing_every_point_gives():
    cube, full = refined(), run("fear_food", AXES, refine=False)
    assert_close(cube, full)
    assert cube.inferred.mean() > 0.5
    assert (cube.format_version, full.format_version) == (2, 1)
    assert "inferred" not in full and "refine" not in json.loads(full.job)
    assert ((cube.state_min <= cube.state_mean) & (cube.state_mean <= cube.state_max)).all()
    xr.testing.assert_equal(
        *(cube[f].where(cube.attractor == 0) for f in ("state_min", "state_max"))
    )


@pytest.mark.slow
def test_a_killed_run_and_three_parts_give_one_cube(cli, tmp_path):
    expected, flags = refined(), ("-o", "killed.zarr", "--tile-size", 900)
    with started(*SWEEP, "run", *JOB, *flags, cwd=tmp_path) as process:
        wait_until(lambda: len(records(tmp_path / "killed.zarr")) > 3, process)
    summary = cli("run", *JOB, *flags).stdout
    count = int(expected.inferred.sum())
    assert f"and {count:,} inferred" in summary and "first lattice is 4 x 2 points" in summary
    assert f"up to {4 * 12 / 269:.3g} in k and {2 * 0.79 / 130:.3g} in A0" in summary
    for part in range(3):
        cli("run", *JOB, "-o", "parts.zarr", "--part", f"{part}/3")
    for store in ("killed.zarr", "parts.zarr"):
        xr.testing.assert_equal(sweep.open(tmp_path / store).compute(), expected)
    assert f"and {count:,} inferred" in cli("status", "parts.zarr", "--verify").stdout
    refusal = cli("run", *JOB[:-1], "-o", "parts.zarr", code=2).stderr
    assert "refine is true there and absent here" in refusal


def test_dask_workers_give_the_same_cube(tmp_path):
    how = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    how |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.Client(**how, set_as_default=False) as client:
        cube = run("fear_food", AXES, store=tmp_path / "out.zarr", client=client)
    xr.testing.assert_equal(cube.compute(), refined())


def test_a_line_with_measures_and_outputs_follows_its_closed_form():
    cube = run(FISHERY, {"E": EFFORT}, measure=["peaks", "maxima", "spectrum", "transient"])
    stock = np.maximum(1 - EFFORT, 0)
    assert cube.inferred.mean() > 0.8
    assert_array_equal(names(cube.regime), np.where(EFFORT < 1, "sink", "extinction"))
    assert_allclose(cube.output_mean.squeeze(), EFFORT * stock, rtol=1e-3)
    assert_allclose(cube.spectrum.squeeze(), -abs(1 - EFFORT), rtol=1e-3)
    assert_allclose(cube.transient_max.squeeze(), np.maximum(stock, 0.5), rtol=1e-3)
    assert_allclose(cube.transient_min.squeeze(), np.minimum(stock, 0.5), rtol=1e-3)
    assert not cube.peaks.any()


def test_a_map_keeps_its_periods_and_its_windows():
    job, axes = FIXTURES / "release-0.2/ricker.toml", {"r": np.linspace(0.5, 2.95, 1500)}
    cube, full = run(job, axes), run(job, axes, refine=False)
    assert_close(cube, full)
    assert_array_equal(cube.period, full.period)
    assert cube.inferred.mean() > 0.4 and not (cube.inferred & cube.sweep.mask("chaos")).any()


def test_a_retry_finishes_the_points_that_ran_out_of_steps(tmp_path):
    job = {"axes": AXES, "solver": {"max_steps": 400}, "store": tmp_path / "out.zarr"}
    before = run("fear_food", **job).compute()
    assert before.sweep.mask("undecided").any()
    after = run("fear_food", **job, retry=10**6).compute()
    assert_array_equal(after.regime, refined().regime)
    assert_array_equal(after.inferred, before.inferred)


def test_explain_computes_an_inferred_point():
    cube = run(FISHERY, {"E": EFFORT})
    at = int(np.argmax(cube.inferred.values))
    text = str(cube.sweep.explain(E=EFFORT[at])).replace("\n", " ")
    assert "is inferred. Computed now, it has the same label" in text and "took 0" not in text
    assert "inferred" not in str(cube.sweep.explain(E=EFFORT[0]))
    cube.regime[at] = cube.attractor[at] = 1
    text = str(cube.sweep.explain(E=EFFORT[at])).replace("\n", " ")
    assert ": sink In the cube this point is inferred, as limit_cycle" in text
    cube.attrs["job"] = json.dumps(json.loads(cube.job) | {"model": None})
    assert "was inferred, not computed" in str(cube.sweep.explain(E=EFFORT[at]))


@pytest.mark.parametrize(("axis", "state"), [("inferred", "refine"), ("refine", "inferred")])
def test_a_users_name_is_kept_and_exports_mark_inferred_points(axis, state, cli, tmp_path):
    job = {
        "equations": {state: f"{state}*(1 - {state}) - {axis}*{state}"},
        "initial": {state: 0.5},
        "params": {axis: 0.2},
    }
    cube = run(job, {axis: EFFORT}, store=tmp_path / "out.zarr")
    marks = "measure_inferred" if axis == "inferred" else "inferred"
    assert cube.regime.dims == (axis,) and cube[marks].mean() > 0.8
    assert "inferred. Computed now" in str(cube.sweep.explain(**{axis: EFFORT[99]}))
    assert cube.sweep.plot(state).axes
    readers = {"csv": pd.read_csv, "parquet": pd.read_parquet, "nc": xr.load_dataset}
    for ending, read in readers.items():
        cli("export", "out.zarr", "-o", f"out.{ending}")
        table = read(tmp_path / f"out.{ending}")
        assert_allclose(table[axis], EFFORT)
        assert_array_equal(table[marks], cube[marks])
    plain = run(job, {axis: EFFORT[:2]}, refine=False)
    assert "Computed now" not in str(plain.sweep.explain(**{axis: EFFORT[1]}))


def test_a_grid_too_small_to_refine_says_so(capsys):
    for axes in ({}, {"E": EFFORT[:125]}):
        assert not run(FISHERY, axes, progress=True).inferred.any()
        assert "Nothing was inferred" in capsys.readouterr().out
    assert run(FISHERY, {"E": EFFORT[:126]}).inferred.any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": {"E": EFFORT}, "starts": 4}, "cannot be used with starts"),
        ({"points": pd.DataFrame({"E": EFFORT})}, "refine needs a grid"),
        ({"refine": "finely"}, "refine = finely"),
    ],
)
def test_what_cannot_be_refined_is_refused(options, words):
    with pytest.raises(sweep.InputError, match=words):
        run(FISHERY, **options)


@pytest.mark.quick
def test_a_stored_refined_cube_opens_resumes_and_notices_damage(cli, tmp_path):
    folder = shutil.copytree(FIXTURES / "v2", tmp_path / "copy")
    store = folder / "refined.zarr"
    before, finished = sweep.open(store).compute(), records(store)
    assert before.sweep.mask("pending").sum() == 150 and before.inferred.sum() > 50
    cube = run(folder / "refined.toml", store=store, refine=None)
    assert finished.items() < records(store).items() and cube.attrs == before.attrs
    assert_allclose(cube.state_mean.squeeze(), np.maximum(1 - cube.E, 0), rtol=1e-3)
    chunk = store / "exponent/c/0"
    chunk.write_bytes(
        bytes([*(content := chunk.read_bytes())[:40], content[40] ^ 1, *content[41:]])
    )
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store, consolidated=False).exponent.compute()
    assert "exponent/c/0" in cli("status", store, "--verify", code=1).stdout


@pytest.mark.parametrize("starts", [{}, {"initial_x": [0.2, 0.5, 0.9]}])
def test_the_coarse_picture_fills_what_is_pending_in_the_first_slice(starts, tmp_path):
    axes = {"E": np.geomspace(1.5, 0.01, 9000), **starts, "K": [1, 2]}
    job = FISHERY | {"equations": {"x": "x*(1 - x/K) - E*x"}, "params": {"E": 0.2, "K": 1}}
    plan, store = plan_for(job, Changes(axes=axes, refine=True)), str(tmp_path / "out.zarr")
    execute(sketch.plan_of(plan), Options(sketch.beside(store), progress=False))
    execute(plan, Options(store, part=(0, 2), tile_size=3000, progress=False))
    plane = plane_of(store, "output_mean:catch", [])
    origins = np.frombuffer(base64.b64decode(plane["origins"]), "u1")
    assert set(origins) == {0, 1, 2}
    effort, catch = np.array(plane["axes"][0]["values"]), plane["scale"]["values"]
    catch = np.frombuffer(base64.b64decode(catch), "<f4").reshape(-1, len(effort))[-1]
    assert_allclose(catch, 2 * effort * np.maximum(1 - effort, 0), atol=0.03)
    if starts:
        assert 2 not in base64.b64decode(plane_of(store, "regime", [0, 0, 0])["origins"])


def test_idle_threads_share_a_tile():
    cores, threads, widths = Cores(), set(), []

    def work(points):
        threads.add(threading.current_thread())
        widths.append(len(points))
        return {"squares": np.stack([points, points**2])}

    with cores.busy():
        with cores.busy():
            cores.in_pieces(work, 5001, 2000)
            assert len(threads) == 1
        found = cores.in_pieces(work, 5001, 2000)
    assert len(threads) > 1 and max(widths) <= 2000
    assert_array_equal(found["squares"][1], np.arange(5001) ** 2)
