"""The one `run` behind the command line, the service and the Python API."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from dask.system import CPU_COUNT

from sweep._cube import claiming
from sweep._cube.layout import layout_of
from sweep._cube.metadata import Layout
from sweep._cube.places import Memory, Place, place_at
from sweep._cube.status import Tally, records_of
from sweep._cube.store import Record
from sweep._engine.measures.request import Request
from sweep._engine.noise.sde import Noise
from sweep._engine.structure.job import Structure
from sweep._errors import InputError
from sweep._schedule import cluster_file, devices, ensembles, local, prepare, steady_states
from sweep._schedule.options import Options
from sweep._schedule.progress import progress_bar
from sweep._schedule.recheck import require_same_results
from sweep._schedule.refinement import planning
from sweep._schedule.tiles import Assignment, presence
from sweep._spec.grid import Tiling
from sweep._spec.plan import Plan

MAX_POINTS_IN_MEMORY = 5 * 10**7
MAX_BYTES_IN_MEMORY = 8 * 10**9
MAX_TILES = 10**6
_ASSUMED_WORKERS = 16
"""A cluster may grow, so its tiles are cut for at least this many workers."""
_QUICK_JOB = 10_000
"""A larger job shows its notes at the start too, while a mistake is still cheap."""
_SHUFFLE = 2654435761


@dataclass(frozen=True)
class Outcome:
    place: Place
    tally: Tally
    computed: int
    inferred_populations: list[str] | None
    seconds: float
    notes: tuple[str, ...]

    @property
    def complete(self) -> bool:
        return self.tally.done == self.tally.points

    def summary(self) -> str:
        total = self.tally.points
        head = f"{total:,} point{'s' * (total != 1)}"
        if self.computed != total:
            head = f"{self.tally.done:,} of {head} are done. This run added {self.computed:,}"
        lines = [f"{head} in {self.seconds:.1f} s", *self.tally.lines()]
        if self.inferred_populations is not None:
            names = ", ".join(self.inferred_populations) or "none"
            lines.append(f"Populations, inferred from the equations: {names}")
        return "\n".join([*lines, *self.notes])


class Prepared(NamedTuple):
    structure: Structure
    request: Request
    populations: list[str]
    left_out: list[str]
    layout: Layout
    noise: Noise | None
    steady: steady_states.SteadyMeasures | None


class _Workforce(NamedTuple):
    workers: int
    device: str
    run: Callable[[Assignment, Sequence[int], local.Finished], list[str] | None]
    """Gives any lines for the summary."""


def check(plan: Plan, options: Options, workers: int, parts: int) -> Prepared:
    """Refuse whatever can be refused before anything is written."""
    prepare.require_known_method(plan)
    if options.store is None and plan.size > MAX_POINTS_IN_MEMORY:
        raise InputError(f"{plan.size:,} points are too many to hold in memory. Give a store.")
    if options.retry is not None and options.retry <= plan.solver.max_steps:
        raise InputError(
            f"A retry needs more steps than the job's max_steps, {plan.solver.max_steps:,}."
        )
    structure = prepare.structure_of(plan)
    populations, left_out = prepare.roles(plan, structure)
    request = prepare.request_of(plan)
    # A cube keeps the populations and the variables that it was started with.
    if earlier := _cube_to_resume(options):
        inferred = json.loads(earlier["populations"])
        if plan.model.populations is None and inferred != populations:
            structure = prepare.structure_of(plan, inferred)
            populations, left_out = prepare.roles(plan, structure)
        request = request if "outputs" in earlier else request._replace(outputs=None)
    # A cluster's worker takes one tile at a time. This machine's GPUs take many.
    platform = options.device if options.is_remote else "cpu"
    tile_size = devices.tile_size(platform, plan.size, workers, parts, prepare.weight(plan))
    tile_size = options.tile_size or max(tile_size, 4 * plan.size // MAX_TILES)
    noise = ensembles.noise_of(plan.model) if plan.ensemble else None
    steady = steady_states.of(plan, structure)
    identity = prepare.check_values(
        plan, structure, request, noise, steady.formulas if steady else ()
    )
    layout = layout_of(plan, populations, identity, tile_size, request.outputs is not None)
    layout = layout._replace(attrs={**layout.attrs, **(steady.attrs if steady else {})})
    bytes_per_point = claiming.bytes_per_point(layout)
    if plan.refine and options.tile_size is None:
        tile_size = planning.tile_size(plan, tile_size, workers * parts, bytes_per_point)
        layout = layout._replace(tiling=Tiling.of(plan.shape, tile_size))
    size = bytes_per_point * plan.size
    if options.store is None and plan.measures and size > MAX_BYTES_IN_MEMORY:
        raise InputError(f"{size / 1e9:.0f} GB of results are too much for memory. Give a store.")
    if len(layout.tiling) > MAX_TILES:
        raise InputError(f"That makes over {MAX_TILES:,} tiles. Raise tile_size.")
    return Prepared(structure, request, populations, left_out, layout, noise, steady)


def _cube_to_resume(options: Options) -> dict[str, Any] | None:
    if options.store is None or options.overwrite:
        return None
    return claiming.attrs_at(place_at(options.store))


def execute(plan: Plan, options: Options) -> Outcome:
    began = time.monotonic()
    if options.store is None and (options.is_remote or options.part):
        raise InputError("Workers write their own tiles, so give a store that they can all see.")
    place = Memory() if options.store is None else place_at(options.store)
    with _workforce(options) as workforce:
        options = replace(options, device=workforce.device)
        parts = options.part[1] if options.part else 1
        structure, request, populations, left_out, layout, noise, steady = check(
            plan, options, workforce.workers, parts
        )
        cube = claiming.claim(place, layout, options.overwrite)
        records = records_of(cube)
        for note in plan.notes if options.progress and plan.size > _QUICK_JOB else ():
            print(note, file=sys.stderr)
        with presence(cube) as token:
            job = Assignment(
                plan, structure, request, populations, cube, options.device, options.retry, token
            )
            job = replace(job, noise=noise, steady=steady)
            require_same_results(job, layout, records)
            share = _share(len(cube.tiling), options.part)
            todo = [tile for tile in share if not job.is_finished(records.get(tile))]
            total, left = (sum(map(cube.tiling.points, tiles)) for tiles in (share, todo))
            claiming.require_room(
                place, layout, sum(cube.tiling.points(t) for t in todo if t not in records)
            )
            with progress_bar(total, total - left, options.progress and left > 0) as advance:

                def finished(tile: int, record: Record) -> None:
                    records[tile] = record
                    advance(cube.tiling.points(tile))

                of_devices = (workforce.run(job, todo, finished) if todo else None) or ()
    records = records_of(cube) if options.part else records
    tally = Tally.of(cube, records.values())
    inferred = populations if plan.model.populations is None else None
    notes = (*plan.notes, *prepare.speed_notes(plan, structure), *of_devices)
    if plan.refine:
        notes = (planning.note(plan), *notes)
    if names := ", ".join(left_out):
        notes += (f"Left out of the verdict, as running totals that affect nothing: {names}",)
    notes += tuple(ensembles.notes(plan, structure, noise, cube, records))
    notes += tuple(steady.notes(cube, records) if steady else ())
    return Outcome(place, tally, left, inferred, time.monotonic() - began, notes)


def _share(tiles: int, part: tuple[int, int] | None) -> list[int]:
    """Shuffled, so that every part, and every stretch of a run, has cheap and dear tiles."""
    index, parts = part or (0, 1)
    return sorted(range(tiles), key=lambda tile: tile * _SHUFFLE % 2**32)[index::parts]


@contextmanager
def _workforce(options: Options) -> Iterator[_Workforce]:
    if not options.is_remote:
        devices.choose(options.device)  # refuses a GPU that is not there
        workers = options.workers or CPU_COUNT
        yield _Workforce(workers, options.device, partial(local.run_tiles, workers=workers))
        return
    from sweep._schedule import remote

    if options.cluster is not None:
        from sweep._schedule import jobqueue

        file = cluster_file.read(options.cluster)
        device = file.device if options.device == "auto" else options.device
        with jobqueue.start(file, device) as (client, tend):
            workers = max(_ASSUMED_WORKERS, file.jobs * file.workers_per_job)
            yield _Workforce(workers, device, partial(remote.run_tiles, client=client, tend=tend))
    else:
        is_address = isinstance(options.client, str)
        with (
            remote.connect(options.client) if is_address else nullcontext(options.client) as client
        ):
            workers = max(_ASSUMED_WORKERS, remote.threads(client))
            yield _Workforce(workers, options.device, partial(remote.run_tiles, client=client))
