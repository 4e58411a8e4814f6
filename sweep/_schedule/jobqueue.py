"""Start dask workers as batch jobs, and replace those that die."""

import logging
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask

from sweep._errors import InputError, needs_extra
from sweep._schedule.cluster_file import ClusterFile

with needs_extra("cluster", "A cluster file"):
    import dask_jobqueue
    import distributed

_SYSTEMS = {
    "slurm": (dask_jobqueue.SLURMCluster, "sbatch"),
    "pbs": (dask_jobqueue.PBSCluster, "qsub"),
    "sge": (dask_jobqueue.SGECluster, "qsub"),
    "lsf": (dask_jobqueue.LSFCluster, "bsub"),
}
_NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_TEND_SECONDS, _LOOK_SECONDS = 3, 15
_MOST_FAILED_STARTS = 2
_SETTINGS = {"distributed.deploy.lost-worker-timeout": "5s"}


def arguments(file: ClusterFile) -> dict[str, Any]:
    """For dask-jobqueue. A job is one process, with a thread for each GPU or else each core."""
    given = dict(file.jobqueue)
    # The dashboard would listen on every interface, with no password.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler |= given.pop("scheduler_options", {})
    threads = ["--nthreads", str(file.gpus)] if file.gpus else []
    account = "account" if file.kind in ("slurm", "pbs") else "project"
    return {
        "cores": file.cores,
        "processes": 1,
        "memory": file.memory,
        "walltime": file.walltime,
        "queue": file.queue,
        account: file.account,
        "job_name": "sweep",
        "job_extra_directives": file.all_directives,
        "job_script_prologue": file.prologue,
        "worker_extra_args": [*_NO_DASHBOARD, *threads, *given.pop("worker_extra_args", [])],
        "scheduler_options": scheduler,
        "silence_logs": logging.CRITICAL,
        **given,
    }


@contextmanager
def start(file: ClusterFile) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A client, and a function to call now and then that keeps the jobs up to strength."""
    make, command = _SYSTEMS[file.kind]
    if shutil.which(command) is None:
        raise InputError(f"{command} is not here. Run this on a {file.kind} cluster's login node.")
    with dask.config.set(_SETTINGS):
        try:
            cluster = make(**arguments(file))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"dask-jobqueue refuses the cluster file: {str(error).strip()}"
            ) from None
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client, _Tender(cluster, file, command)


class _Tender:
    """Keeps the batch jobs up to strength, when called every second or so."""

    def __init__(self, cluster: Any, file: ClusterFile, command: str) -> None:
        self.cluster, self.file, self.command = cluster, file, command
        self.scale_at, self.look_at = 0.0, time.monotonic() + _LOOK_SECONDS / 3
        self.stillborn = 0

    def __call__(self) -> None:
        now = time.monotonic()
        if self.cluster.scheduler_info["workers"]:
            self.stillborn = 0
        if now >= self.look_at and self.file.kind == "slurm":
            self.look_at = now + _LOOK_SECONDS
            self._forget_ended_jobs()
        if now >= self.scale_at:
            self.scale_at = now + _TEND_SECONDS
            try:
                self.cluster.sync(self._scale)
            except RuntimeError as error:
                refusal = str(error).rpartition("stderr:")[2].strip()
                raise InputError(
                    f"{self.command} refused a job: {refusal} Check the cluster file."
                ) from None

    async def _scale(self) -> None:
        # dask-jobqueue replaces a lost job only when it is asked to scale again.
        self.cluster.scale(jobs=self.file.jobs)
        await self.cluster

    def _forget_ended_jobs(self) -> None:
        """dask never hears of a job that ends before its worker has connected."""
        jobs = {name: job.job_id for name, job in dict(self.cluster.workers).items() if job.job_id}
        listing = subprocess.run(
            ["squeue", "--me", "-h", "-o", "%i"], capture_output=True, text=True
        )
        if listing.returncode:
            return
        ended = [name for name, number in jobs.items() if number not in listing.stdout.split()]
        self.stillborn += len(ended)
        if self.stillborn >= self.file.jobs * _MOST_FAILED_STARTS:
            raise OSError(
                "The batch jobs keep ending before a worker connects. Look in their slurm-*.out "
                "logs, and check that the nodes have this package and can reach this machine."
            )
        for name in ended:
            self.cluster.sync(self.cluster.scale_down, [name])
