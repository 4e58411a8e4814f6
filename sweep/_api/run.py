"""`sweep.run`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from sweep._api import provenance
from sweep._cube import reading
from sweep._schedule.options import Options
from sweep._schedule.runner import execute
from sweep._spec.job_file import plan_for
from sweep._spec.loading import ModelLike, warn
from sweep._spec.plan import Changes


def run(
    model: ModelLike,
    axes: Mapping[str, Any] | None = None,
    *,
    preset: str | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    solver: Mapping[str, Any] | None = None,
    starts: int | None = None,
    points: Any = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    device: str = "auto",
    tile_size: int | None = None,
    retry: int | None = None,
    client: Any = None,
    progress: bool = True,
    measure: str | Sequence[str] | None = None,
    refine: bool | None = None,
    ensemble: Mapping[str, Any] | bool | None = None,
) -> xr.Dataset:
    """Find the fate of a model at every point of a grid.

    Args:
        model: a model in any form that `load_model` takes, a job file, or a bundled job's name.
            The other arguments are laid over a job.
        axes: for each parameter or `initial_<state>`, its values, or a dictionary with `start`,
            `stop`, `num` and perhaps `scale="log"`. With none, the cube is a single point.
        preset: a named parameter set of the model.
        params: parameter values.
        initial: starting values.
        solver: any of `rtol`, `max_steps`, `max_step`, `method` and `chaos_efolds`.
        starts: also try this many well-spread starts at each point, to count its attractors.
        points: in place of `axes`, a table of points: a DataFrame, a file, or a sample.
        store: a folder or an s3:// URL for the cube. If it holds part of the same job, the run
            resumes. Without it, the cube stays in memory.
        overwrite: replace a cube that is already there.
        workers: how many tiles to compute at once. By default, one for each core.
        device: `"auto"`, `"cpu"` or `"gpu"`.
        tile_size: the most points in a tile, which is also a chunk of the cube.
        retry: a larger `max_steps` for the points that ran out of steps.
        client: a dask.distributed client, or a scheduler's address, whose workers do the work.
        progress: show a progress bar and a summary.
        measure: more variables for the cube: any of `"peaks"`, `"maxima"`, `"spectrum"`,
            `"transient"`, `"R0"` and `"turing"`.
        refine: compute only the points that need it, and infer the others from their neighbours.
            The cube's `inferred` tells which is which. Off unless the job asks for it.
        ensemble: for the risk under the model's noise, sample paths at each point: `until`, and
            any of `paths`, `below` (a level for each state), `seed` and `dt`. `False` leaves out
            the job's.

    Returns:
        The cube: lazy if it is in a store.
    """
    changes = Changes(preset, params, initial, axes, solver, starts, points, measure, refine)
    plan = plan_for(model, replace(changes, ensemble=ensemble))
    options = Options(
        store=None if store is None else os.fspath(store),
        overwrite=overwrite,
        workers=workers,
        device=device,
        tile_size=tile_size,
        retry=retry,
        client=client,
        progress=progress,
    )
    if not progress:
        warn(plan.notes)
    outcome = execute(plan, options)
    if progress:
        print(outcome.summary() + ("" if store is None else f"\nCube: {options.store}"))
    else:
        warn(note for note in outcome.notes if note not in plan.notes)
    cube = reading.read(outcome.place.zarr_store(), with_dask=store is not None)
    cube = cube.load() if store is None else cube
    provenance.remember(cube, plan.model)
    return cube
