"""What batch systems are asked for, and what becomes of their jobs. Their commands are mocks."""

import os
import re
import time
from contextlib import contextmanager
from types import SimpleNamespace

import distributed
import jax
import numpy as np
import pytest
from conftest import ROOT

import sweep
from sweep._backend import kernel
from sweep._backend.simd.ir import Unsupported
from sweep._backend.task import Task
from sweep._cli.options import changes
from sweep._schedule import batch_jobs, cluster_file, job_request, jobqueue, paused, remote, runner
from sweep._schedule.cluster_file import ClusterFile
from sweep._schedule.options import Options
from sweep._spec.job_file import plan_for

LOOPBACK = {"scheduler_options": {"host": "127.0.0.1"}}
NO_DASHBOARD = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


def script(**keys):
    file = ClusterFile(**keys)
    arguments = job_request.arguments(file, file.device)
    del arguments["scheduler_options"], arguments["silence_logs"]
    return batch_jobs.KINDS[file.kind]("tcp://127.0.0.1:1", "w", **arguments).job_script()


def processes_and_threads(text):
    return tuple(
        int(["1", *re.findall(rf"--{option} (\d+)", text)][-1])
        for option in ("nworkers", "nthreads")
    )


@pytest.fixture
def mock(tmp_path, monkeypatch):
    """Makes a command that logs its arguments and then runs `body`. Gives the log's reader."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(jobqueue, "_TEND_SECONDS", 0)
    monkeypatch.setattr(jobqueue, "_LOOK_SECONDS", 0)
    monkeypatch.setattr(jobqueue, "_LOST_SECONDS", 0.1)

    def make(name, body=""):
        (log := folder / f"{name}.log").touch()
        (folder / name).write_text(f'#!/bin/sh\necho "$@" >> "$0.log"\n{body}\n')
        (folder / name).chmod(0o755)
        return lambda: log.read_text().splitlines()

    return make


def tend_until(tend, condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        tend()
        time.sleep(0.02)


@pytest.mark.parametrize("kind", batch_jobs.KINDS)
@pytest.mark.parametrize(
    "example", sorted((ROOT / "jobs/clusters").iterdir()), ids=lambda path: path.stem
)
def test_the_examples_make_job_scripts_for_every_system(example, kind):
    file = cluster_file.read(example)
    text = script(**file.model_dump() | {"kind": kind, "account": "lab42"})
    processes, threads = processes_and_threads(text)
    assert "lab42" in text and processes * threads == file.workers_per_job


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"cores": 4}, (1, 4)),
        ({"cores": 6}, (2, 3)),
        ({"cores": 7}, (2, 4)),
        ({"cores": 64, "memory": "64GB"}, (16, 4)),
        ({"cores": 64, "memory": "2GB"}, (2, 32)),
        ({"cores": 16, "jobqueue": {"processes": 1}}, (1, 16)),
        ({"cores": 16, "jobqueue": {"processes": 8}}, (8, 2)),
        ({"cores": 16, "jobqueue": {"nanny": False}}, (1, 16)),
        ({"cores": 16, "jobqueue": {"worker_extra_args": ["--nthreads 12"]}}, (1, 12)),
        ({"cores": 16, "gpus": 2}, (2, 1)),
        ({"cores": 16, "gpus": 4, "jobqueue": {"processes": 2}}, (2, 2)),
        ({"cores": 16, "directives": ["--gres=gpu:1"]}, (1, 16)),
    ],
)
def test_a_job_is_split_into_processes(keys, expected):
    assert processes_and_threads(script(**keys)) == expected


def test_a_bad_number_of_processes_is_refused():
    with pytest.raises(sweep.InputError, match=r"processes in \[jobqueue\]"):
        script(jobqueue={"processes": 0})


@pytest.mark.parametrize(
    ("kind", "walltime", "line"),
    [
        ("lsf", "01:00:00", "#BSUB -W 01:00"),
        ("lsf", "00:59:01", "#BSUB -W 01:00"),
        ("lsf", "2-03", "#BSUB -W 51:00"),
        ("lsf", "1:30", "#BSUB -W 1:30"),
        ("pbs", "1-00:30", "#PBS -l walltime=24:30:00"),
        ("sge", "1-00:00:05", "#$ -l h_rt=24:00:05"),
        ("slurm", "1-12", "#SBATCH -t 1-12"),
    ],
)
def test_each_system_gets_a_walltime_that_it_reads(kind, walltime, line):
    assert line in script(kind=kind, walltime=walltime).splitlines()


def test_sge_is_asked_for_cores_and_memory_unless_the_file_does():
    job = {"kind": "sge", "cores": 8, "memory": "8GiB"}
    assert {"#$ -pe smp 8", "#$ -l mem_free=1024M"} <= set(script(**job).splitlines())
    own = script(**job, directives=["-pe shared 8"], jobqueue={"resource_spec": "h_data=1G"})
    assert own.count("-pe ") == 1 and "mem_free" not in own


@pytest.mark.parametrize(("kind", "command"), [("lsf", "bsub"), ("sge", "qsub")])
def test_a_refusal_is_passed_on(mock, caplog, kind, command):
    calls = mock(command, "grep -q sweep && echo 'No such queue.' >&2; exit 255")
    with (
        pytest.raises(sweep.InputError, match=f"{command} refused a job: No such queue"),
        jobqueue.start(ClusterFile(kind=kind, jobqueue=LOOPBACK), "cpu") as (_, tend),
    ):
        tend()
    assert len(calls()) == 1 and "Traceback" not in caplog.text


def test_a_job_of_several_processes_is_replaced_when_the_last_has_died(mock):
    submitted, cancelled = mock("qsub", 'wc -l < "$0.log"'), mock("qdel")
    file = ClusterFile(kind="pbs", cores=8, jobqueue=LOOPBACK | {"processes": 2})
    with jobqueue.start(file, "cpu") as (client, tend):
        tend()
        (name,) = client.cluster.workers

        async def worker(i):
            return await distributed.Worker(
                client.scheduler.address, name=f"{name}-{i}", nthreads=1, **NO_DASHBOARD
            )

        workers = [client.sync(worker, i) for i in range(2)]
        client.wait_for_workers(2)
        client.sync(workers[0].close)
        soon = time.monotonic() + 0.3
        tend_until(tend, lambda: time.monotonic() > soon)
        assert len(submitted()) == 1
        client.sync(workers[1].close)
        tend_until(tend, lambda: len(submitted()) == 2)
        assert cancelled() == ["1"]


def test_jobs_on_another_slurm_cluster_are_sought_and_cancelled_there(mock, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    submitted, cancelled = (
        mock("sbatch", "echo Submitted batch job 7 on cluster far"),
        mock("scancel"),
    )
    asked = mock(
        "squeue", 'case "$SQUEUE_STATES:$*" in :*"-M far"*) echo CLUSTER: far; echo 7;; esac'
    )
    file = ClusterFile(directives=["--clusters=near,far"], jobqueue=LOOPBACK)
    with jobqueue.start(file, "cpu") as (_, tend):
        tend_until(tend, lambda: len(asked()) >= 3)
        assert len(submitted()) == 1 and not cancelled()
        mock("squeue")
        with pytest.raises(OSError, match="before a worker connects"):
            tend_until(tend, lambda: False)
    assert set(cancelled()) == {"-M far 7"}


def test_tiles_leave_a_paused_worker_and_the_run_ends_if_all_pause(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(paused, "_LOOK_SECONDS", 0)
    monkeypatch.setattr(paused, "_PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.05)
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    done, job = [], SimpleNamespace(token="t", device="cpu")
    monkeypatch.setattr(remote, "pickled", lambda _: b"")
    monkeypatch.setattr(remote, "unpickled", lambda _: job)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            memory_limit="1TB",
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.sync(cluster.scheduler.extensions["stealing"].stop)
        first, second = cluster.workers.values()

        class Work:
            def __init__(self, *_):
                self.stop = SimpleNamespace(set=lambda: None)

            def __call__(self, tile):
                deadline = time.monotonic() + 20
                while first.status.name != "paused" and time.monotonic() < deadline:
                    if first.state.ready:  # a tile that waits its turn there
                        first.memory_manager.memory_limit = 1000
                    time.sleep(0.01)
                return "record"

        monkeypatch.setattr(remote, "TileWork", Work)
        remote.run_tiles(job, range(8), lambda tile, _: done.append(tile), client)
        assert sorted(done) == list(range(8))
        assert "its tiles go to the others" in capsys.readouterr().err

        second.memory_manager.memory_limit = 1000
        with pytest.raises(OSError, match=r"Every worker has paused.*more memory"):
            remote.run_tiles(job, range(10**6), lambda *_: None, client)


@pytest.mark.parametrize(
    ("text", "asked", "device"),
    [("gpus = 1", "auto", "gpu"), ("", "auto", "cpu"), ("gpus = 1", "cpu", "cpu")],
)
def test_a_cluster_file_chooses_the_device_and_the_tiles(
    tmp_path, monkeypatch, text, asked, device
):
    @contextmanager
    def no_jobs(*_):
        yield None, None

    given = []
    monkeypatch.setattr(jobqueue, "start", no_jobs)
    monkeypatch.setattr(remote, "run_tiles", lambda job, *_, **__: given.append(job))
    monkeypatch.setattr(runner.devices, "choose", None)
    (file := tmp_path / "cluster.toml").write_text(text)
    plan = plan_for("fear_food", changes(None, None, ["k=0:12:256", "A0=0.1:0.9:256"]))
    runner.execute(plan, Options(str(tmp_path / "out.zarr"), device=asked, cluster=str(file)))
    assert given[0].device == device
    assert (len(given[0].cube.tiling) == 1) == (device == "gpu")


@pytest.mark.parametrize(
    ("granted", "processes", "shares"),
    [
        (None, 4, ["0", "1", "2", "3"]),
        ("4,5,GPU-a,GPU-b", 4, ["4", "5", "GPU-a", "GPU-b"]),
        ("4,5,6,7", 2, ["4,6", "5,7"]),
    ],
)
def test_the_processes_of_a_job_get_gpus_of_their_own(monkeypatch, granted, processes, shares):
    for index, share in enumerate(shares):
        environment = {"CUDA_VISIBLE_DEVICES": granted} if granted else {}
        monkeypatch.setattr(runner.devices, "os", SimpleNamespace(environ=environment))
        jobqueue._OwnDevices("gpu", 4, processes).setup(SimpleNamespace(name=f"job-7-{index}"))
        assert environment["CUDA_VISIBLE_DEVICES"] == share


def test_submitting_opens_no_gpu_and_leaves_the_jobs_theirs(mock, cli, tmp_path):
    """Under this setting, a process that asked for any device here would fail."""
    (tmp_path / "mine.py").write_text(
        "import sweep, jax.numpy as jnp\nTHIRD = jnp.ones(()) / 3\n"
        "m = sweep.model(states={'x': 1}, params={'r': 1})(lambda t, u, p: [p.r * THIRD - u.x])"
    )
    (tmp_path / "cluster.toml").write_text("gpus = 1")
    calls = mock("sbatch", 'echo "$JAX_PLATFORMS" >> "$0.log"; echo 7')
    job = ("mine.py", "--axis", "r=1:2:4", "--cluster", "cluster.toml", "--parts", 2)
    cli("submit", *job, env={"JAX_PLATFORMS": "cuda"})
    assert calls()[-1] == "cuda"


def test_the_xla_fallback_does_without_a_cpu_platform(tmp_path, monkeypatch):
    present = jax.local_devices(backend="cpu")

    def local_devices(backend=None):
        if backend == "cpu" or not present:
            raise RuntimeError("Unknown backend cpu")
        return present

    monkeypatch.setattr(jax, "local_devices", local_devices)

    def refuse(*_):
        raise Unsupported("anything")

    def doubled(name):
        return kernel.run(Task(f"{name} {tmp_path}", lambda _, x: 2 * x), None, np.ones(1))

    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel.machine, "build", refuse)
    assert doubled("on the default device") == 2
    present = []
    with pytest.raises(sweep.InputError, match="Unset JAX_PLATFORMS"):
        doubled("on none")
