"""Turn a cluster file into what dask-jobqueue asks of a batch system."""

import logging
import math
import re
from typing import Any

from sweep._errors import InputError
from sweep._schedule.cluster_file import ClusterFile
from sweep._schedule.processes import THREADS_PER_PROCESS

_NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_LEAST_BYTES_PER_PROCESS = 10**9
"""dask divides a job's memory among its processes, and each loads JAX and the compiler."""
_FOR_ONE_PROCESS = re.compile(
    r"--(nthreads|nworkers|no-nanny|(listen|contact)-address|(worker|nanny)-port)\b"
)
"""Worker options that were chosen for one process, or that several could not share."""


def arguments(file: ClusterFile, device: str) -> dict[str, Any]:
    """For a dask-jobqueue cluster. A job has a thread for each GPU, or else for each core."""
    given = dict(file.jobqueue)
    # The dashboard would listen on every interface, with no password.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler |= given.pop("scheduler_options", {})
    workers = file.gpus or _count(file, "cores", file.cores)
    processes = _count(file, "processes", _processes(file, device, workers))
    # dask-jobqueue would round down, and leave cores idle.
    threads = ["--nthreads", str(math.ceil(workers / processes))]
    account = "account" if file.kind in ("slurm", "pbs") else "project"
    resources = _sge_resources(file) if file.kind == "sge" else []
    return {
        "cores": file.cores,
        "processes": processes,
        "memory": file.memory,
        "walltime": _walltime(file),
        "queue": file.queue,
        account: file.account,
        "job_name": "sweep",
        "job_extra_directives": resources + given.pop("job_extra_directives", file.all_directives),
        "job_script_prologue": file.prologue,
        "worker_extra_args": [*_NO_DASHBOARD, *threads, *given.pop("worker_extra_args", [])],
        "scheduler_options": scheduler,
        "silence_logs": logging.CRITICAL,
        **given,
    }


def _count(file: ClusterFile, key: str, default: int) -> int:
    value = file.jobqueue.get(key, default)
    if not isinstance(value, int) or value < 1:
        raise InputError(f"{key} in [jobqueue] must be a whole number from 1, not {value!r}.")
    return value


def _processes(file: ClusterFile, device: str, workers: int) -> int:
    given = file.jobqueue
    if (
        not given.get("nanny", True)
        or "worker_command" in given
        or _FOR_ONE_PROCESS.search(str(given.get("worker_extra_args")))
    ):
        return 1
    if file.gpus or device != "cpu":
        return file.gpus or 1  # GPUs of unknown number cannot be dealt out
    affordable = max(1, file.memory_bytes // _LEAST_BYTES_PER_PROCESS)
    return min(math.ceil(workers / THREADS_PER_PROCESS), affordable)


def _walltime(file: ClusterFile) -> str:
    """Only Slurm takes days, and LSF takes no seconds. Shorter forms are the system's own."""
    days, _, clock = file.walltime.rpartition("-")
    fields = [int(field) for field in clock.split(":")]
    if file.kind == "slurm" or (not days and len(fields) < 3):
        return file.walltime
    hours, minutes, seconds = [*fields, 0, 0][:3]
    hours += 24 * int(days or 0)
    if file.kind == "lsf":
        more_hours, minutes = divmod(minutes + math.ceil(seconds / 60), 60)
        return f"{hours + more_hours:02}:{minutes:02}"
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def _sge_resources(file: ClusterFile) -> list[str]:
    """Each site has its own names for these, so a request in the file takes the place of ours."""
    directives = " ".join(file.jobqueue.get("job_extra_directives", file.directives))
    requests = []
    if file.cores > 1 and "-pe" not in directives.split():
        requests.append(f"-pe smp {file.cores}")
    if not re.search(r"(mem|rss|_data|_free)\w*=", f"{directives} {file.jobqueue}"):
        # For each slot. h_vmem would cap address space, which JAX reserves far beyond its use.
        requests.append(f"-l mem_free={math.ceil(file.memory_bytes / file.cores / 2**20)}M")
    return requests
