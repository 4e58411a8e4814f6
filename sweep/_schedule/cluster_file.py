"""Cluster files: what to ask a batch system for."""

from pathlib import Path
from typing import Annotated, Any, Literal

from dask.utils import parse_bytes
from pydantic import Field

from sweep._errors import InputError
from sweep._spec.schema import Strict, validate
from sweep._spec.text_file import read_toml

_OneLine = Annotated[str, Field(pattern=r"^[^\r\n]*$")]
_Word = Annotated[str, Field(pattern=r"^[\w.,:@/+=-]+$")]


class ClusterFile(Strict):
    kind: Literal["slurm", "pbs", "sge", "lsf"] = "slurm"
    jobs: Annotated[int, Field(ge=1, le=10_000)] = 1
    """Batch jobs at a time."""
    cores: Annotated[int, Field(ge=1)] = 1
    gpus: Annotated[int, Field(ge=0)] = 0
    memory: Annotated[str, Field(pattern=r"(?i)^[0-9.]+ ?[kmgt]i?b?$")] = "4GB"
    walltime: Annotated[str, Field(pattern=r"^([0-9]+-)?[0-9]+(:[0-9]+){0,2}$")] = "01:00:00"
    queue: _Word | None = None
    account: _Word | None = None
    directives: list[_OneLine] = []
    """Further options for the batch system, as they follow `#SBATCH` or its like."""
    prologue: list[str] = []
    """Shell lines to run first."""
    jobqueue: dict[str, Any] = {}
    """Further arguments for dask-jobqueue."""

    @property
    def workers_per_job(self) -> int:
        return self.gpus or self.cores

    @property
    def memory_bytes(self) -> int:
        try:
            return parse_bytes(self.memory)
        except ValueError:
            raise InputError(
                f"Cannot read memory = {self.memory!r}. Write it like '8GB'."
            ) from None

    @property
    def device(self) -> str:
        """What the jobs compute on. A GPU that they did not ask for belongs to someone else."""
        if self.gpus:
            return "gpu"
        others = [self.jobqueue.get(key) for key in ("job_extra_directives", "resource_spec")]
        requests = f"{self.queue} {self.directives} {others}".lower()
        return "auto" if "gpu" in requests else "cpu"

    @property
    def all_directives(self) -> list[str]:
        gres = [f"--gres=gpu:{self.gpus}"] if self.gpus and self.kind == "slurm" else []
        return gres + self.directives


def read(path: str | Path) -> ClusterFile:
    return validate(ClusterFile, read_toml(Path(path).expanduser()), str(path))
