"""The same job on dask.distributed, on Slurm and in S3. Every server is on loopback."""

import getpass
import os
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import distributed
import numpy as np
import pytest
from conftest import ROOT
from moto.server import ThreadedMotoServer
from numpy.testing import assert_allclose
from processes import (
    JOB,
    SWEEP,
    TILES,
    assert_undisturbed,
    finish,
    free_port,
    records,
    started,
    undisturbed,
    wait_until,
)

import sweep
from sweep._schedule import remote

pytestmark = pytest.mark.slow

DASK = (sys.executable, "-P", "-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SLURM_FILE = """
jobs = 2
memory = "3GB"
walltime = "00:10:00"
[jobqueue]
scheduler_options.host = "127.0.0.1"
worker_extra_args = ["--host", "127.0.0.1"]
"""


@pytest.fixture
def cluster(tmp_path_factory):
    """A real scheduler and two workers, in a folder of their own."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    address, quiet = f"tcp://127.0.0.1:{port}", {"DASK_LOGGING__DISTRIBUTED": "error"}
    with ExitStack() as stack:
        stack.enter_context(
            started(*DASK, "scheduler", "--port", port, *LOOPBACK, cwd=folder, env=quiet)
        )
        worker = (*DASK, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
        workers = [stack.enter_context(started(*worker, cwd=folder, env=quiet)) for _ in range(2)]
        client = stack.enter_context(distributed.Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_a_scheduler_survives_the_death_of_a_worker(cluster, tmp_path):
    (client, workers), store, tasks = cluster, tmp_path / "out.zarr", []
    undisturbed()

    def well_under_way():
        tasks.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        return len(records(store)) >= 20

    with started(
        *SWEEP, "run", *JOB, "-o", store, "--scheduler", client.scheduler.address, cwd=tmp_path
    ) as run:
        wait_until(well_under_way, run)
        workers[0].kill()
        assert len(records(store)) < TILES
        finish(run)
    assert_undisturbed(store)
    # Finished tasks take a moment to be forgotten.
    assert 0 < max(tasks) <= 3 * 2 * remote.TASKS_PER_THREAD


def test_workers_need_no_model_file_but_must_see_the_store(cluster, tmp_path, monkeypatch):
    (tmp_path / "my_rates.py").write_text("def supply(r): return 2 * r")
    (tmp_path / "mine.py").write_text(
        "import sweep, my_rates, jax.numpy as jnp\nTHIRD = jnp.ones(1) / 3\n"
        "m = sweep.model(states={'x': 1}, params={'r': 1})("
        "lambda t, u, p: my_rates.supply(p.r) * THIRD - u.x)"
    )
    model, axes = sweep.load_model(tmp_path / "mine.py"), {"r": np.arange(1, 9)}
    for name in ("mine.py", "my_rates.py"):
        (tmp_path / name).unlink()
    cube = sweep.run(model, axes, store=tmp_path / "out.zarr", client=cluster[0], tile_size=2)
    assert_allclose(cube.state_mean[:, 0], 2 * cube.r / 3, rtol=1e-13)

    # A relative path means another folder to the workers, as a node's own disk would.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Path, "resolve", lambda path, **_: path)
    with pytest.raises(sweep.InputError, match="worker cannot see the cube"):
        sweep.run(model, axes, store="private.zarr", client=cluster[0])


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    import s3fs

    files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    files.mkdir("lab")
    yield files
    server.stop()


def test_parts_share_a_cube_in_s3(bucket, cli, tmp_path):
    url, job = "s3://lab/out.zarr", (*JOB[:-1], 2500)
    undisturbed()
    with ExitStack() as stack:
        command = (*SWEEP, "run", *job, "-o", url, "--part")
        for run in [
            stack.enter_context(started(*command, f"{i}/2", cwd=tmp_path)) for i in range(2)
        ]:
            finish(run)
    assert_undisturbed(url)
    bucket.rm_file("lab/out.zarr/period/c/1/1")
    assert "period/c/1/1" in cli("status", url, "--verify", code=1).stdout
    assert "This run added 2,500" in cli("run", *job, "-o", url).stdout
    assert (
        sweep.run("fear_food", {"k": [1], "A0": [0.5]}, store=url, overwrite=True).regime.size == 1
    )
    assert not bucket.exists("lab/out.zarr/period/c/1/1")

    bucket.pipe_file("lab/thesis/chapter.tex", b"years of work")
    with pytest.raises(sweep.InputError, match="not a cube"):
        sweep.run("refuge_fear", store="s3://lab/thesis", overwrite=True)


@pytest.fixture
def slurm(tmp_path):
    """The throw-away Slurm that .ci/run starts. A user's real cluster is never used."""
    if not os.environ.get("SWEEP_TEST_SLURM"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the Slurm of .ci/run")
    (tmp_path / "cluster.toml").write_text(SLURM_FILE)
    undisturbed()


def queue(name):
    command = ["squeue", "-h", "-u", getpass.getuser(), "-n", name, "-o", "%i"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_slurm_workers_are_started_and_replaced(slurm, tmp_path):
    store = tmp_path / "out.zarr"
    one_job_of_two = SLURM_FILE.replace("jobs = 2", "cores = 2") + "processes = 2"
    (tmp_path / "cluster.toml").write_text(one_job_of_two)
    with started(
        *SWEEP, "run", *JOB, "-o", store, "--cluster", "cluster.toml", cwd=tmp_path
    ) as run:
        wait_until(lambda: records(store), run)
        subprocess.run(["scancel", "--signal=KILL", "--full", *queue("sweep")], check=True)
        assert len(records(store)) < TILES
        finish(run)
    assert_undisturbed(store)
    wait_until(lambda: not queue("sweep"))


def test_slurm_jobs_that_never_start_a_worker_end_the_run(slurm, cli, tmp_path):
    (tmp_path / "cluster.toml").write_text('prologue = ["exit 1"]' + SLURM_FILE)
    assert (
        "before a worker connects" in cli("run", *JOB, "--cluster", "cluster.toml", code=1).stderr
    )


def test_a_slurm_array_runs_under_an_awkward_name(slurm, cli, tmp_path):
    name = "it's $(touch oops) 100%.zarr"
    assert (
        "Submitted"
        in cli("submit", *JOB, "-o", name, "--cluster", "cluster.toml", "--parts", 3).stdout
    )
    wait_until(lambda: not queue("sweep-it_s___touch_oops__100_"))
    assert_undisturbed(tmp_path / name)
    assert len(list(tmp_path.glob("sweep-*.log"))) == 3
    assert not (tmp_path / "oops").exists()

    (tmp_path / "cluster.toml").write_text('queue = "missing"')
    refusal = cli("submit", *JOB, "--cluster", "cluster.toml", "--parts", 3, code=2)
    assert "partition" in refusal.stderr
    assert not (tmp_path / "fear_food.zarr").exists()


def test_a_dry_run_prints_the_script_and_writes_nothing(cli, tmp_path):
    example = ROOT / "jobs/clusters/slurm-gpu.toml"
    script = cli(
        "submit", *JOB, "-o", "a b;c.zarr", "--cluster", example, "--parts", 8, "--dry-run"
    ).stdout
    assert "#SBATCH --array=0-7%2\n" in script and "#SBATCH --gres=gpu:1\n" in script
    words = shlex.split(script.splitlines()[-1])
    assert {"--output=a b;c.zarr", "$SLURM_ARRAY_TASK_ID/8", "gpu"} <= set(words)
    assert not list(tmp_path.iterdir())
