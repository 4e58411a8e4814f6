"""The work of one task: classify a tile and write it."""

import errno
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sweep._analysis.confirmation import confirmed
from sweep._codes import Reason
from sweep._cube.schema import TILES
from sweep._cube.store import Cube, Record
from sweep._engine.grouping import Classifier, Results
from sweep._engine.kernels import Kernels
from sweep._engine.measures.request import Request
from sweep._engine.structure.job import Structure
from sweep._engine.system.system import System
from sweep._engine.thresholds import Settings
from sweep._errors import InputError
from sweep._schedule import devices, prepare
from sweep._spec.plan import Plan


class Cancelled(Exception):
    """The run has ended, so its workers are to stop."""


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs, wherever it runs."""

    plan: Plan
    structure: Structure
    request: Request
    cube: Cube
    device: str
    retry: int | None
    token: str
    """A file in the cube for as long as the run lasts."""

    def is_finished(self, record: Record | None) -> bool:
        if record is None or self.retry is None:
            return record is not None
        return record.max_steps >= self.retry or "step_budget" not in record.reasons


@contextmanager
def presence(cube: Cube) -> Iterator[str]:
    """A token by which workers tell that they see this very cube, and that it is not replaced."""
    token = f"{TILES}/run-{uuid.uuid4().hex}"
    cube.place.put({token: b""})
    try:
        yield token
    finally:
        with suppress(OSError):
            cube.place.delete(token)


def classify_points(
    job: Assignment,
    swept: np.ndarray,
    starts: np.ndarray,
    whole: bool = False,
    **how: Any,
) -> Results:
    """`whole` asks for all the job's variables. `how` replaces attributes of the kernels."""

    def kernels_of(system: System) -> Kernels:
        return replace(prepare.kernels_for(job.plan, system), **how)

    survey = None
    if whole and job.plan.starts:
        from sweep._analysis.multistability import classify_starts

        survey = partial(classify_starts, count=job.plan.starts)
    request = job.request if whole else Request()
    classifier = Classifier(job.structure, kernels_of, request, survey)
    if len(job.plan.swept) < len(job.plan.axes):  # the others are starts
        return confirmed(classifier, swept, starts, job.plan.solver.rtol)
    return classifier(swept, starts)


class TileWork:
    def __init__(self, assignment: Assignment) -> None:
        self.assignment, self.stop = assignment, threading.Event()
        self._devices = devices.RoundRobin(devices.choose(assignment.device))

    def __call__(self, tile: int) -> Record:
        job, max_steps = self.assignment, self.assignment.plan.solver.max_steps
        self._require_token()
        record = job.cube.record(tile)
        if record is not None and job.is_finished(record):  # by another run of the same job
            return record
        swept, starts = job.plan.tile(job.cube.tiling.region(tile))
        values = job.cube.read(tile, record) if record else None
        if values is None:
            values = self._classify(max_steps, swept, starts)
        if job.retry is not None:
            again, max_steps = values["reason"] == Reason.STEP_BUDGET, job.retry
            if again.any():
                for name, new in self._classify(
                    max_steps, swept[:, again], starts[:, again]
                ).items():
                    values[name][..., again] = new
        self._require_token()
        try:
            return job.cube.write(tile, values, max_steps)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(
                f"The disk or quota for {job.cube.place} is full. Finished tiles are safe: make "
                "room, and run the same command again."
            ) from None

    def _classify(self, max_steps: int, swept: np.ndarray, starts: np.ndarray) -> Results:
        job, device = self.assignment, self._devices.mine()
        settings = replace(Settings(**job.plan.solver.model_dump()), max_steps=max_steps)
        how = {"settings": settings, "device": device, "check": self._require_running}
        return classify_points(job, swept, starts, whole=True, **how)

    def _require_running(self) -> None:
        if self.stop.is_set():
            raise Cancelled

    def _require_token(self) -> None:
        self._require_running()
        place = self.assignment.cube.place
        if place.get(self.assignment.token) is None:
            raise InputError(
                f"A worker cannot see the cube at {place}. Workers write their own tiles, so put "
                "it on a file system that they share or at an s3:// URL, and let no other run "
                "replace it meanwhile."
            )
