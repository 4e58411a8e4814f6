"""dask-jobqueue's batch jobs, made to keep what the batch system answers."""

import asyncio
import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from typing import Any

from sweep._errors import needs_extra

with needs_extra("cluster", "A cluster file"):
    from dask_jobqueue import core, lsf, pbs, sge, slurm
    from distributed.deploy.spec import ProcessInterface

_SQUEUE_SECONDS = 30


class BatchJob(core.Job):
    """dask-jobqueue's own `start` drops bsub's errors, and the cluster that sbatch names."""

    cancel_command: Any
    refusal: str | None = None
    """Why the job was not taken. Raised, it would be logged with a traceback and tried again."""
    slurm_cluster: str | None = None
    """Where the job went, if not to the default. Its number means another job anywhere else."""

    async def start(self) -> None:
        try:
            done = await asyncio.to_thread(self._hand_in)
        except OSError as error:
            self.refusal = f"{error}."
        else:
            self._read_answer(done)
        await ProcessInterface.start(self)

    async def close(self) -> None:
        await super().close()
        # Left as running, a job that is still referred to fails an assertion when dask shuts down.
        await ProcessInterface.close(self)

    def _hand_in(self) -> subprocess.CompletedProcess[str]:
        with self.job_file() as path, open(path) as script:
            # bsub reads the directives of a script only from its input.
            named = [] if getattr(self, "use_stdin", False) else [path]
            return subprocess.run(
                [*shlex.split(self.submit_command), *named],
                stdin=script,
                capture_output=True,
                text=True,
                errors="replace",
            )

    def _read_answer(self, done: subprocess.CompletedProcess[str]) -> None:
        number = re.search(self.job_id_regexp, done.stdout)
        if done.returncode or number is None:
            said = f"{done.stderr.strip()} {done.stdout.strip()}".strip()
            self.refusal = said or f"it said nothing, and exited with {done.returncode}."
            return
        self.job_id = number["job_id"]
        if elsewhere := re.search(r"batch job \d+ on cluster (\S+)", done.stdout):
            self.slurm_cluster = elsewhere[1]
            self.cancel_command = shlex.join(["scancel", "-M", elsewhere[1]])


_THEIRS = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}
KINDS = {kind: type(job.__name__, (BatchJob, job), {}) for kind, job in _THEIRS.items()}


def gone_from_slurm(jobs: Sequence[BatchJob]) -> list[BatchJob]:
    """Those that Slurm says it no longer has. While it does not answer, none."""
    gone = []
    for cluster in {job.slurm_cluster for job in jobs}:
        if (listed := _slurm_queue(cluster)) is not None:
            gone += [j for j in jobs if j.slurm_cluster == cluster and j.job_id not in listed]
    return gone


def _slurm_queue(cluster: str | None) -> set[str] | None:
    # A hidden partition, or the user's own filters for squeue, would hide healthy jobs.
    command = ["squeue", "--me", "--all", "-h", "-o", "%i", *(["-M", cluster] if cluster else [])]
    unfiltered = {name: v for name, v in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        listing = subprocess.run(
            command,
            env=unfiltered,
            capture_output=True,
            text=True,
            check=True,
            timeout=_SQUEUE_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return set(listing.stdout.split())
