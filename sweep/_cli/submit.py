"""`sweep submit`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options
from sweep._errors import InputError


def submit(
    job: options.Job,
    cluster: Annotated[str, typer.Option(metavar="FILE", help="A cluster file for Slurm.")],
    parts: Annotated[int, typer.Option(help="The number of tasks in the array.")],
    output: options.Store = None,
    axis: options.Axes = None,
    settings: options.Settings = None,
    preset: options.Preset = None,
    starts: options.Starts = None,
    points: options.Points = None,
    measure: options.Measure = None,
    refine: options.Refine = None,
    paths: options.Paths = None,
    until: options.Until = None,
    below: options.Below = None,
    seed: options.Seed = None,
    dt: options.Step = None,
    tile_size: options.TileSize = None,
    retry: options.Retry = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script instead.")] = False,
) -> None:
    """Compute a job as a Slurm job array. Submit it again to finish what is missing."""
    from sweep._cube.claiming import claim
    from sweep._cube.places import place_at
    from sweep._schedule import cluster_file, devices, runner, slurm_array
    from sweep._schedule.options import Options
    from sweep._spec.job_file import plan_for

    devices.keep_off_gpus()
    if parts < 1:
        raise InputError("--parts must be 1 or more.")
    file, store = cluster_file.read(cluster), output or options.default_store(job)
    changes = options.changes(preset, settings, axis)
    changes = replace(changes, starts=starts, points=points, measure=measure or None, refine=refine)
    ensemble = options.ensemble(below, paths=paths, until=until, seed=seed, dt=dt)
    plan = plan_for(job, replace(changes, ensemble=ensemble))
    how = Options(store, device=file.device, tile_size=tile_size, retry=retry, cluster=cluster)
    layout = runner.check(plan, how, file.workers_per_job, parts).layout
    given = {
        "output": [store],
        "axis": axis,
        "set": settings,
        "preset": [preset],
        "retry": [retry],
        "starts": [starts],
        "points": [points],
        "measure": measure,
        "paths": [paths],
        "until": [until],
        "below": below,
        "seed": [seed],
        "dt": [dt],
    }
    flags = [
        f"--{flag}={v}" for flag, values in given.items() for v in values or () if v is not None
    ]
    flags += [] if refine is None else ["--refine" if refine else "--no-refine"]
    text = slurm_array.script(file, Path(store).stem, [*flags, "--", job], parts)
    if dry_run:
        print(text, end="")
        return
    slurm_array.submit(text, test_only=True)
    # Made here, so that a clash with an older cube shows now and not in every task's log.
    claim(place_at(store), layout, overwrite=False)
    print(f"Submitted Slurm job {slurm_array.submit(text)} in {parts} parts.")
    print(f"Follow it with: sweep status {shlex.quote(store)}")
