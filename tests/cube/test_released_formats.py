"""What users stored with an earlier release still opens whole. The fixtures never change."""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, names
from numpy.testing import assert_allclose
from processes import records
from zoo import RM_PERIOD_AT_K4

import sweep

V1 = FIXTURES / "v1"
REGIMES = ["extinction", "sink", "sink", "limit_cycle"]


def assert_whole(cube):
    assert list(names(cube.regime)) == REGIMES
    assert list(names(cube.attractor)) == ["sink", *REGIMES[1:]]
    assert list(names(cube.reason)) == ["none"] * 4
    assert cube.extinct.values.tolist() == [[False, True], *[[False, False]] * 3]
    for figure in (cube.state_min, cube.state_max, cube.state_mean):
        assert_allclose(figure[:3], [[0.5, 0], [1, 1], [1, 1.2]])
    assert (cube.state_min[3] < cube.state_mean[3]).all() and (
        cube.state_mean[3] < cube.state_max[3]
    ).all()
    assert_allclose(cube.period, [np.nan] * 3 + [RM_PERIOD_AT_K4], rtol=1e-4)
    assert (cube.exponent < 0).all() and (cube.steps > 0).all()


@pytest.mark.quick
def test_a_finished_cube_opens_verifies_and_explains_itself(cli, tmp_path):
    cube = sweep.open(shutil.copytree(V1 / "done.zarr", tmp_path / "done.zarr"))
    assert cube.format_version == 1
    assert_whole(cube)
    assert "Every chunk matches" in cli("status", "done.zarr", "--verify").stdout
    assert cube.sweep.explain(K=2).figure is not None


def test_a_half_finished_cube_resumes_from_its_job_file(tmp_path):
    store = shutil.copytree(V1 / "half.zarr", tmp_path / "half.zarr")
    assert list(names(sweep.open(store).regime)) == [*REGIMES[:2], "pending", "pending"]
    finished = records(store)
    assert_whole(sweep.run(V1 / "job.toml", store=store))
    assert finished.items() < records(store).items()


@pytest.mark.parametrize(
    ("job", "regimes"),
    [
        ("harvest", ["sink", "sink", "sink", "extinction"]),  # its model has since gained an output
        ("catch", ["sink", "sink", "sink", "extinction"]),  # its aux line was once passed over
        ("stages", ["sink"] * 4),  # its stages were not known to be populations
    ],
)
def test_a_half_finished_cube_keeps_its_variables_and_its_populations(job, regimes, tmp_path):
    folder = shutil.copytree(FIXTURES / "release-0.1", tmp_path / "copy")
    store = folder / f"{job}.zarr"
    before, finished = sweep.open(store), records(store)
    cube = sweep.run(folder / f"{job}.toml", store=store)
    assert list(names(cube.regime)) == regimes
    assert list(cube) == list(before) and cube.attrs == before.attrs
    assert finished.items() < records(store).items()


@pytest.mark.parametrize(
    ("job", "regimes", "peaks"),
    [
        ("measured", ["sink"] * 3 + ["extinction"], [0.8, 0.6, 0.4, 0]),
        ("pond", ["sink"] * 3 + ["extinction"], [1, 2, 3, 0]),
        ("rivals", ["sink"] * 3 + ["extinction"], [1, 0.75, 1 / 3, 0]),
        ("pulsed", ["limit_cycle"] * 3 + ["extinction"], [0.854506, 0.612016, 0.127035, 0]),
        ("ricker", ["sink", "limit_cycle", "extinction", "chaos"], [1, 3.306469, 0, np.e**2]),
    ],
)
def test_what_release_0_2_newly_stores_opens_and_resumes(job, regimes, peaks, tmp_path):
    folder = shutil.copytree(FIXTURES / "release-0.2", tmp_path / "copy")
    store = folder / f"{job}.zarr"
    before, finished = sweep.open(store), records(store)
    assert list(names(before.regime)) == [*regimes[:2], "pending", "pending"]
    cube = sweep.run(folder / f"{job}.toml", store=store)
    assert list(names(cube.regime)) == regimes
    assert_allclose(cube.state_max.isel(state=0), peaks, rtol=1e-3)
    assert list(cube) == list(before) and cube.attrs == before.attrs
    assert finished.items() < records(store).items()
    if job == "measured":
        assert cube.site.values.tolist() == ["north", "east", "south", "west"]
        assert_allclose(cube.output_mean.squeeze(), [0.16, 0.24, 0.24, 0], rtol=1e-5)
        assert_allclose(cube.spectrum.squeeze(), [-0.8, -0.6, -0.4, -0.5], rtol=1e-5)
        assert_allclose(cube.transient_max.squeeze(), [0.8, 0.6, 0.4, 0.1], rtol=1e-4)
        assert not cube.peaks.any() and "maxima" in cube
        assert "sink" in str(cube.sweep.explain(site="north"))


@pytest.mark.parametrize("job", ["release-0.1/gaps", "release-0.2/plots"])
def test_a_cube_resumes_though_its_labels_are_now_read_otherwise(job, tmp_path):
    folder, name = shutil.copytree((FIXTURES / job).parent, tmp_path / "copy"), job.split("/")[1]
    store, table = folder / f"{name}.zarr", folder / f"{name}.csv"
    before, finished = sweep.open(store).compute(), records(store)
    cube = sweep.run(folder / f"{name}.toml", store=store)
    assert_allclose(cube.state_mean.squeeze(), [1, 2, 3, 4])
    assert finished.items() < records(store).items() and cube.depth.equals(before.depth)
    table.write_text(table.read_text().replace("2.5", "2.6"))
    with pytest.raises(sweep.InputError, match="different job"):
        sweep.run(folder / f"{name}.toml", store=store)


def test_a_header_that_was_once_only_a_label_is_named(tmp_path):
    folder = shutil.copytree(FIXTURES / "release-0.1", tmp_path / "copy")
    finished = records(store := folder / "greek.zarr")
    with pytest.raises(sweep.InputError, match=r"δ was only a label.*sets delta.*--overwrite"):
        sweep.run(folder / "greek.toml", store=store)
    assert records(store) == finished


def test_a_cube_whose_assignments_did_not_follow_says_how_to_finish_it(tmp_path):
    folder = shutil.copytree(FIXTURES / "release-0.2", tmp_path / "copy")
    job, store = folder / "assigned.toml", folder / "assigned.zarr"
    assert_allclose(sweep.open(store).sweep.explain(a=1).trajectory.x[0], 6)
    with pytest.raises(sweep.InputError, match=r"now follow.*--set total=6.0 --set initial_x=6.0"):
        sweep.run(job, store=store)
    assert_allclose(
        sweep.run(job, params={"total": 6}, initial={"x": 6}, store=store).state_mean, 3
    )


def resumed(folder, name, tmp_path):
    folder = shutil.copytree(FIXTURES / folder, tmp_path / "copy")
    before = sweep.open(folder / f"{name}.zarr").compute()
    assert (names(before.regime[1]) == "pending").all()
    cube = sweep.run(folder / f"{name}.toml", store=folder / f"{name}.zarr", progress=False)
    assert cube.attrs == before.attrs
    return cube


def test_a_stored_cube_with_a_delay_resumes(tmp_path):
    cube = resumed("v2-delays", "late", tmp_path)
    assert cube.attrs["format_version"] == 2
    assert ((names(cube.regime) == "limit_cycle") == (cube.r * cube.tau > np.pi / 2)).all()


def test_a_stored_cube_with_r0_and_turing_resumes(tmp_path):
    cube = resumed("v1-steady", "disease", tmp_path)
    assert_allclose(cube.reproduction_number, cube.beta / cube.gamma, rtol=1e-6)
    assert (cube.turing_growth < 0).all()
