"""Start dask workers as batch jobs, and replace those that die."""

import logging
import shutil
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
_TEND_SECONDS = 3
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
        "worker_extra_args": ["--no-dashboard", *threads, *given.pop("worker_extra_args", [])],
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
            due = 0.0

            async def submitted() -> None:
                await cluster

            def tend() -> None:
                nonlocal due
                if time.monotonic() < due:
                    return
                due = time.monotonic() + _TEND_SECONDS
                # dask-jobqueue replaces a lost job only when it is asked to scale again.
                cluster.scale(jobs=file.jobs)
                try:
                    cluster.sync(submitted)
                except RuntimeError as error:
                    refusal = str(error).rpartition("stderr:")[2].strip()
                    raise InputError(
                        f"{command} refused a job: {refusal} Check the cluster file."
                    ) from None

            yield client, tend
