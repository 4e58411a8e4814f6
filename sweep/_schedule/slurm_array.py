"""A Slurm job array that computes a job in parts, with no scheduler process."""

import math
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from sweep._errors import InputError
from sweep._schedule.cluster_file import ClusterFile


def script(file: ClusterFile, name: str, arguments: Sequence[str], parts: int) -> str:
    """`arguments` follow `sweep run`. They and the folder reach the shell as quoted words alone."""
    if file.kind != "slurm":
        raise InputError(
            f"sweep submit writes Slurm scripts, and this cluster is {file.kind}. Call "
            "`sweep run --part I/N` from an array script of your own, or use `sweep run --cluster`."
        )
    # Slurm has its own rules for quotes, so no free text goes into a directive.
    label = "sweep-" + re.sub(r"[^A-Za-z0-9_.-]", "_", name)[:40]
    directives = [
        f"--job-name={label}",
        f"--array=0-{parts - 1}%{file.jobs}",
        f"--output={label}-%A_%a.log",
        f"--cpus-per-task={file.cores}",
        f"--mem={math.ceil(file.memory_bytes / 2**20)}M",
        f"--time={file.walltime}",
        *([f"--partition={file.queue}"] if file.queue else []),
        *([f"--account={file.account}"] if file.account else []),
        *file.all_directives,
    ]
    command = [
        sys.executable,
        "-P",
        "-m",
        "sweep",
        "run",
        "--workers",
        str(file.workers_per_job),
        "--device",
        file.device,
    ]
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {directive}" for directive in directives),
        "set -e",
        *file.prologue,
        f"cd {shlex.quote(str(Path.cwd()))}",
        f'exec {shlex.join(command)} --part "$SLURM_ARRAY_TASK_ID/{parts}" {shlex.join(arguments)}',
    ]
    return "\n".join(lines) + "\n"


def submit(text: str, test_only: bool = False) -> str:
    """Returns the array's job id."""
    try:
        done = subprocess.run(
            ["sbatch", "--test-only" if test_only else "--parsable"],
            input=text,
            capture_output=True,
            text=True,
        )
    except FileNotFoundError:
        raise InputError(
            "sbatch is not here. Run this on a Slurm login node, or add --dry-run."
        ) from None
    if done.returncode:
        raise InputError(
            f"sbatch refused the script: {done.stderr.strip()} Check the cluster file."
        )
    return done.stdout.strip().partition(";")[0]
