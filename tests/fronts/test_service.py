"""The job API, against real server processes."""

import shutil
import sqlite3
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import psutil
import pytest
import xarray as xr
from helpers import FIXTURES, SMALL, SMALL_FLAGS
from nginx import proxy
from processes import (
    SWEEP,
    assert_undisturbed,
    finish,
    free_port,
    records,
    started,
    undisturbed,
    wait_until,
)
from service import TOKEN, job, serving
from typer.testing import CliRunner

import sweep
from sweep._cli import app

V1 = FIXTURES / "v1" / "service"
LONG = job(1500)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    data = tmp_path_factory.mktemp("service") / "data"
    with serving(data, token=TOKEN) as server:
        server.store = lambda id: data / "cubes" / f"{id}.zarr"
        yield server


def children(server):
    return psutil.Process(server.process.pid).children()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_a_killed_server_loses_no_job_and_resumes(tmp_path):
    with serving(data := tmp_path / "data") as server:
        running, waiting = server.submit(job(150)), server.submit(job(3))
        store, workers = data / "cubes" / f"{running}.zarr", children(server)
        wait_until(lambda: records(store), server.process)
        server.process.kill()
        wait_until(lambda: not any(map(is_alive, workers)))
    kept = records(store)
    assert (sweep.open(store).regime == -1).any()
    with serving(data) as server:
        assert [server.wait(id)["state"] for id in (running, waiting)] == ["done", "done"]
    assert kept.items() < records(store).items()
    assert_undisturbed(store)


@pytest.mark.slow
def test_twenty_clients_at_once_each_get_their_own_cube(server):
    def submit(rows):
        url = f"{server.url}/api/jobs"
        response = httpx.post(
            url, json=job(2, rows), headers=server.headers, timeout=200, trust_env=False
        )
        return response.raise_for_status().json()["id"]

    with ThreadPoolExecutor(20) as pool:
        ids = list(pool.map(submit, range(1, 21)))
    assert set(ids) <= {each["id"] for each in server.get("/api/jobs").json()}
    for rows, id in enumerate(ids, 1):
        status = server.wait(id)
        assert (status["state"], status["done"], status["progress"]) == ("done", 2 * rows, 1)
        assert sweep.open(server.store(id)).regime.shape == (2, rows)


@pytest.mark.slow
def test_a_job_may_have_impulses_and_measures(server):
    released = FIXTURES / "release-0.2" / "pulsed.toml"
    pulsed = tomllib.loads(released.read_text()) | {"measure": ["transient"]}
    server.wait(id := server.submit(pulsed))
    expected = sweep.run(released, measure="transient")
    xr.testing.assert_equal(sweep.open(server.store(id)).compute(), expected)


def test_open_over_http_is_lazy_and_gives_the_cube_on_disk(server, monkeypatch):
    server.wait(id := server.submit(job(150)))
    monkeypatch.delenv("SWEEP_TOKEN", raising=False)
    with pytest.raises(sweep.InputError, match="token"):
        sweep.open(server.cube(id))
    cube = sweep.open(server.cube(id), token=TOKEN)
    xr.testing.assert_identical(cube.compute(), sweep.open(server.store(id)).compute())
    xr.testing.assert_equal(cube.compute(), undisturbed())
    monkeypatch.setenv("SWEEP_TOKEN", TOKEN)
    cube = sweep.open(server.cube(id) + "/")
    assert server.delete(f"/api/jobs/{id}").status_code == 204
    assert not server.store(id).exists()
    # Nothing was read ahead, and a cube that is gone does not pass for a pending one.
    with pytest.raises(sweep.InputError, match="deleted"):
        cube.regime.compute()


@pytest.mark.slow
def test_cancel_resume_crash_and_delete_mid_run(server):
    id, behind = server.submit(LONG), server.submit(job(2))
    assert server.post(f"/api/jobs/{behind}/cancel").json()["state"] == "cancelled"
    with pytest.raises(sweep.InputError, match="no cube yet"):
        sweep.open(server.cube(behind), token=TOKEN)
    done = server.wait(id, lambda job: job["done"])["done"]
    labelled = sweep.open(server.cube(id), token=TOKEN).regime != -1
    assert done <= int(labelled.sum()) < 1500**2
    assert server.post(f"/api/jobs/{id}/resume").status_code == 409

    before = children(server)
    cancelled = server.post(f"/api/jobs/{id}/cancel").json()
    assert cancelled["state"] == "cancelled"
    assert sum(not is_alive(process) for process in before) == 1
    kept = records(server.store(id))
    assert server.post(f"/api/jobs/{id}/resume").is_success
    server.wait(id, lambda job: job["done"] > cancelled["done"])
    assert kept.items() < records(server.store(id)).items()

    [worker] = set(children(server)) - set(before)
    worker.kill()
    failed = server.wait(id)
    assert failed["state"] == "failed"
    assert "died" in failed["message"]
    assert server.status(behind)["state"] == "cancelled"
    server.post(f"/api/jobs/{id}/resume")
    wait_until(lambda: set(children(server)) - set(before), server.process)
    [worker] = set(children(server)) - set(before)
    worker.terminate()
    failed = server.wait(id)
    assert failed["state"] == "failed"
    assert "SIGTERM" in failed["message"]
    server.post(f"/api/jobs/{id}/resume")
    server.wait(id, lambda job: job["state"] == "running")
    server.post(f"/api/jobs/{behind}/resume")
    assert server.delete(f"/api/jobs/{id}").status_code == 204
    assert server.wait(behind)["state"] == "done"
    assert server.get(f"/api/jobs/{id}").status_code == 404
    assert not server.store(id).exists()


@pytest.mark.slow
def test_run_with_server_fetches_the_cube_and_replaces_nothing(server, cli, tmp_path):
    def run(*flags, code=0):
        command = ("run", "fear_food", *SMALL_FLAGS, "--server", server.url, *flags)
        return cli(*command, code=code, env={"SWEEP_TOKEN": TOKEN})

    assert "limit_cycle" in run().stdout
    local = sweep.run("fear_food", SMALL, progress=False)
    xr.testing.assert_equal(sweep.open(tmp_path / "fear_food.zarr").compute(), local)
    assert {path.name for path in tmp_path.iterdir()} == {"fear_food.zarr", "fear_food.png"}
    kept, jobs = records(tmp_path / "fear_food.zarr"), server.get("/api/jobs").json()
    assert "--overwrite" in run("--set", "delta=0.3", code=2).stderr
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes.txt").write_text("mine")
    assert "not a cube" in run("-o", "mine", "--overwrite", code=2).stderr
    assert records(tmp_path / "fear_food.zarr") == kept
    assert server.get("/api/jobs").json() == jobs
    run("--set", "delta=0.3", "--overwrite")
    assert '"delta": 0.3,' in sweep.open(tmp_path / "fear_food.zarr").attrs["job"]


def test_run_and_open_work_through_nginx_under_a_prefix(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_TOKEN", TOKEN)
    monkeypatch.chdir(tmp_path)
    outside = f"http://127.0.0.1:{(port := free_port())}/lab/sweep"
    with proxy(tmp_path, port, "/lab/sweep/", server.url):
        done = CliRunner().invoke(app, ["run", "fear_food", *SMALL_FLAGS, "--server", outside])
        assert done.exit_code == 0, done.output
        id = server.get("/api/jobs").json()[0]["id"]
        assert f"{outside}/#{id}" in done.output
        cube = sweep.open(f"{outside}/api/jobs/{id}/cube").compute()
    xr.testing.assert_identical(cube, sweep.open(tmp_path / "fear_food.zarr").compute())
    assert (cube.regime != -1).all()


@pytest.mark.slow
def test_run_with_server_joins_its_job_again_after_an_interrupt(server, tmp_path):
    command = (*SWEEP, "run", "fear_food", *SMALL_FLAGS, "--server", server.url, "--token", TOKEN)
    ahead = server.submit(LONG)
    with started(*command, cwd=tmp_path) as client:
        id = client.stdout.readline().split("#")[1].strip()
        client.terminate()
        finish(client, 130)
    server.post(f"/api/jobs/{id}/cancel")
    server.delete(f"/api/jobs/{ahead}")
    with started(*command, cwd=tmp_path) as client:
        assert f"#{id}" in finish(client)
    assert server.get("/api/jobs").json()[0]["id"] == id
    assert (sweep.open(tmp_path / "fear_food.zarr").regime != -1).all()


def test_the_job_file_gives_back_awkward_text(server):
    name = 'a "name"\n\\ with 🦊 and \x7f in it'
    table = {"equations": {"ξ": "-r*ξ"}, "name": name}
    id = server.submit({"model": table, "initial": {"ξ": 1e-9}, "axes": {"r": [1, 2.5]}})
    written = tomllib.loads(server.get(f"/api/jobs/{id}/download/toml").text)
    server.delete(f"/api/jobs/{id}")
    assert table.items() <= written["model"].items()
    assert (written["initial"], written["axes"]) == ({"ξ": 1e-9}, {"r": [1, 2.5]})


def test_a_version_1_folder_opens_whole_and_a_newer_one_is_refused(cli, tmp_path):
    data = shutil.copytree(V1, tmp_path / "data")
    with serving(data) as server:
        [status] = server.get("/api/jobs").json()
        assert (status["state"], status["model"], status["done"]) == ("done", "additional_food", 6)
        [store] = (V1 / "cubes").iterdir()
        cube = sweep.open(server.cube(status["id"])).compute()
        xr.testing.assert_identical(cube, sweep.open(store).compute())
        assert (cube.regime != -1).all()
        written = tomllib.loads(server.get(f"/api/jobs/{status['id']}/download/toml").text)
        assert written["axes"]["k"]["num"] == 3
        assert "another server" in cli("serve", "--port", 0, "--data", data, code=2).stderr
    with closing(sqlite3.connect(data / "jobs.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    assert "schema version 2" in cli("serve", "--port", 0, "--data", data, code=2).stderr
