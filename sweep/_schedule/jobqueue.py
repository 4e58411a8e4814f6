"""Start dask workers as batch jobs, and replace those that die."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dask

from sweep._errors import InputError, needs_extra
from sweep._schedule import batch_jobs, devices, job_request
from sweep._schedule.batch_jobs import BatchJob
from sweep._schedule.cluster_file import ClusterFile

with needs_extra("cluster", "A cluster file"):
    import dask_jobqueue
    import distributed

_TEND_SECONDS, _LOOK_SECONDS = 3, 15
_LOST_SECONDS = 5
"""A job with no worker left has this long to restart one."""
_MOST_FAILED_STARTS = 2


@contextmanager
def start(file: ClusterFile, device: str) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A client, and a function to call now and then that keeps the jobs up to strength."""
    kind: Any = batch_jobs.KINDS[file.kind]
    if shutil.which(command := kind.submit_command) is None:
        raise InputError(f"{command} is not here. Run this on a {file.kind} cluster's login node.")
    with dask.config.set({"distributed.deploy.lost-worker-timeout": _LOST_SECONDS}):
        try:
            arguments = job_request.arguments(file, device)
            cluster = dask_jobqueue.JobQueueCluster(job_cls=kind, **arguments)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                f"dask-jobqueue refuses the cluster file: {str(error).strip()}"
            ) from None
        with cluster, distributed.Client(cluster, set_as_default=False) as client:
            client.register_plugin(_OwnDevices(device, file.gpus, arguments["processes"]))
            yield client, _Tender(cluster, file, arguments["processes"])


class _OwnDevices(distributed.WorkerPlugin):
    """Keeps each worker process to its own share of the job's GPUs, which may be none."""

    def __init__(self, device: str, gpus: int, processes: int) -> None:
        self.device, self.gpus, self.processes = device, gpus, processes

    def setup(self, worker: Any) -> None:
        if self.device == "cpu":
            devices.keep_off_gpus()
        elif self.gpus and self.processes > 1:
            index = int(worker.name.rpartition("-")[2])
            devices.keep_to_share_of_gpus(index, self.processes, self.gpus)


class _Tender:
    """Keeps the batch jobs up to strength, when called every second or so."""

    def __init__(self, cluster: Any, file: ClusterFile, processes: int) -> None:
        self.cluster, self.file, self.processes = cluster, file, processes
        self.scale_at, self.look_at = 0.0, time.monotonic() + _LOOK_SECONDS / 3
        self.last_seen: dict[BatchJob, float] = {}
        self.stillborn = 0

    def __call__(self) -> None:
        now = time.monotonic()
        jobs, working = self.cluster.sync(self._census)
        if working:
            self.stillborn = 0
        self.last_seen = {job: self.last_seen[job] for job in jobs if job in self.last_seen}
        self.last_seen |= {job: now for job in jobs if job.name in working}
        ended = []
        if self.processes > 1:  # otherwise dask itself takes a lost worker for a lost job
            ended = [job for job, seen in self.last_seen.items() if now - seen > _LOST_SECONDS]
        if now >= self.look_at and self.file.kind == "slurm":
            self.look_at = now + _LOOK_SECONDS
            ended += self._never_started([job for job in jobs if job not in self.last_seen])
        if ended or now >= self.scale_at:
            self.scale_at = now + _TEND_SECONDS
            self.cluster.sync(self._replace, ended)

    async def _census(self) -> tuple[list[BatchJob], set[str]]:
        """The jobs, and the names of those with a worker. The processes of job N are N-0, N-1..."""
        names = {str(worker["name"]) for worker in self.cluster.scheduler_info["workers"].values()}
        if self.processes > 1:
            names = {name.rpartition("-")[0] for name in names}
        return list(self.cluster.workers.values()), names

    async def _replace(self, ended: list[BatchJob]) -> None:
        if ended:
            await self.cluster.scale_down([job.name for job in ended])
        # dask-jobqueue replaces a lost job only when it is asked to scale again.
        self.cluster.scale(jobs=self.file.jobs)
        await self.cluster
        for job in self.cluster.workers.values():
            if job.refusal:
                raise InputError(
                    f"{job.submit_command} refused a job: {job.refusal} Check the cluster file."
                )

    def _never_started(self, awaited: list[BatchJob]) -> list[BatchJob]:
        """dask never hears of a job that ends before its worker has connected."""
        ended = batch_jobs.gone_from_slurm(awaited)
        self.stillborn += len(ended)
        if self.stillborn >= self.file.jobs * _MOST_FAILED_STARTS:
            raise OSError(
                "The batch jobs keep ending before a worker connects. Look in their slurm-*.out "
                "logs, and check that the nodes have this package and can reach this machine."
            )
        return ended
