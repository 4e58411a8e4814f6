"""The work of one task: classify a tile and write it."""

import errno
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sweep._analysis.confirmation import confirmed
from sweep._backend.offload import Offload
from sweep._codes import Reason
from sweep._cube.schema import INFERRED, TILES
from sweep._cube.store import Cube, Record
from sweep._engine.grouping import Classifier, Results
from sweep._engine.kernels import Kernels
from sweep._engine.measures.request import Request
from sweep._engine.noise.sde import Noise
from sweep._engine.structure.job import Structure
from sweep._engine.system.system import System
from sweep._engine.thresholds import Settings
from sweep._errors import InputError
from sweep._schedule import devices, ensembles, prepare
from sweep._schedule.cores import Cores
from sweep._schedule.refinement import planning
from sweep._schedule.refinement.lattice import Indices, Lattice
from sweep._schedule.steady_states import SteadyMeasures
from sweep._spec.plan import Plan


class Cancelled(Exception):
    """The run has ended, so its workers are to stop."""


@dataclass(frozen=True)
class Assignment:
    """All that a worker needs, wherever it runs."""

    plan: Plan
    structure: Structure
    request: Request
    populations: list[str]
    cube: Cube
    device: str
    retry: int | None
    token: str
    """A file in the cube for as long as the run lasts."""
    noise: Noise | None = None
    steady: SteadyMeasures | None = None
    """Given if the job has an ensemble."""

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


def classify_points(job: Assignment, indices: Indices, whole: bool = False, **how: Any) -> Results:
    """`whole` asks for all the job's variables. `how` replaces attributes of the kernels."""

    def kernels_of(system: System) -> Kernels:
        return replace(prepare.kernels_for(job.plan, system), **how)

    survey = None
    if whole and job.plan.starts:
        from sweep._analysis.multistability import classify_starts

        survey = partial(classify_starts, count=job.plan.starts)
    request = job.request if whole else Request()
    swept, starts = job.plan.inputs(indices)
    classifier = Classifier(job.structure, kernels_of, request, survey)
    if len(job.plan.swept) < len(job.plan.axes):  # the others are starts
        found = confirmed(classifier, swept, starts, job.plan.solver.rtol)
    else:
        found = classifier(swept, starts)
    return (
        found | job.steady.take(kernels_of, swept, starts, found) if whole and job.steady else found
    )


class TileWork:
    def __init__(self, assignment: Assignment, offload: Offload | None = None) -> None:
        self.assignment, self.stop, self._offload = assignment, threading.Event(), offload
        self._cores, plan = Cores(), assignment.plan
        self._lattice = Lattice(plan.axes) if plan.refine else None

    def __call__(self, tile: int) -> Record:
        with self._cores.busy():
            self._require_token()
            record = self.assignment.cube.record(tile)
            if record is not None and self.assignment.is_finished(record):  # by another run
                return record
            return self.write(tile, self._values(tile, record))

    @property
    def can_join_tiles(self) -> bool:
        return not self.assignment.plan.refine and self.assignment.retry is None

    def compute_together(self, tiles: Sequence[int]) -> dict[int, Results]:
        """Several tiles in the same calls of the engine, if `can_join_tiles`."""
        job, tiling = self.assignment, self.assignment.cube.tiling
        if len(tiles) == 1:
            return {tiles[0]: self._values(tiles[0], job.cube.record(tiles[0]))}
        sizes = list(map(tiling.points, tiles))
        each = (tiling.indices(tile, np.arange(n)) for tile, n in zip(tiles, sizes, strict=True))
        indices = list(map(np.concatenate, zip(*each, strict=True)))
        found = self._classify(job.plan.solver.max_steps, indices) | self._under_noise(indices)
        ends = np.cumsum(sizes)
        return {
            tile: {name: values[..., end - size : end] for name, values in found.items()}
            for tile, size, end in zip(tiles, sizes, ends, strict=True)
        }

    def _values(self, tile: int, record: Record | None) -> Results:
        job = self.assignment
        values = job.cube.read(tile, record) if record else None
        if values is None:
            values = self._compute(tile, job.plan.solver.max_steps)
        if job.retry is not None:
            again = np.flatnonzero(values["reason"] == Reason.STEP_BUDGET)
            if again.size:
                indices = job.cube.tiling.indices(tile, again)
                for name, new in self._classify(job.retry, indices).items():
                    values[name][..., again] = new
        return values

    def write(self, tile: int, values: Results) -> Record:
        job = self.assignment
        self._require_token()
        try:
            return job.cube.write(tile, values, job.retry or job.plan.solver.max_steps)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise OSError(
                f"The disk or quota for {job.cube.place} is full. Finished tiles are safe: make "
                "room, and run the same command again."
            ) from None

    def _compute(self, tile: int, max_steps: int) -> Results:
        job, tiling = self.assignment, self.assignment.cube.tiling
        compute = partial(self._classify, max_steps)
        if self._lattice is None or self._lattice.is_the_grid:
            indices = tiling.indices(tile, np.arange(tiling.points(tile)))
            values = compute(indices) | self._under_noise(indices)
            if job.plan.refine:
                values[INFERRED] = np.zeros(tiling.points(tile), bool)
            return values
        from sweep._schedule.refinement.halving import refine  # scipy.sparse is slow to import

        likeness = planning.likeness_of(job.plan, job.populations)
        return refine(self._lattice, likeness, tiling.region(tile), compute)

    def _under_noise(self, indices: Indices) -> Results:
        job = self.assignment
        if job.noise is None:
            return {}

        def kernels_of(system: System) -> Kernels:
            kernels = prepare.kernels_for(job.plan, system)
            return replace(kernels, device=self._offload, check=self._require_running)

        places = np.ravel_multi_index(tuple(indices), job.plan.shape) if indices else 0
        noisy = ensembles.noisy(job.plan, job.structure, job.noise, kernels_of)
        return noisy.figures(*job.plan.inputs(indices), np.atleast_1d(places))

    def _classify(self, max_steps: int, indices: Indices) -> Results:
        job, device = self.assignment, self._offload
        settings = replace(Settings(**job.plan.solver.model_dump()), max_steps=max_steps)
        how = {"settings": settings, "device": device, "check": self._require_running}

        def of_piece(points: np.ndarray) -> Results:
            return classify_points(job, [each[points] for each in indices], whole=True, **how)

        widest = devices.call_sizes("gpu" if device else "cpu", prepare.weight(job.plan))[1]
        widest *= len(device.devices) if device else 1
        return self._cores.in_pieces(of_piece, len(indices[0]) if indices else 1, widest)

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
