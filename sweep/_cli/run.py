"""`sweep run`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options, plot


def run(
    job: Annotated[
        str, typer.Argument(metavar="JOB", help="A job file, a bundled job, or a model.")
    ],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="OUT.zarr", help="The cube. By default JOB.zarr."),
    ] = None,
    axis: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=START:STOP:NUM",
            help="Replace or add an axis: `k=0:12:200`, `k=0.1:10:50:log` or `k=1,2,5`.",
        ),
    ] = None,
    settings: options.Settings = None,
    preset: options.Preset = None,
    workers: Annotated[
        int | None, typer.Option(help="Tiles to compute at once. By default one per core or GPU.")
    ] = None,
    device: Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="Where to compute.")] = "auto",
    tile_size: Annotated[int | None, typer.Option(help="The most points in a tile.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Classify every point of a job, and save a cube and a picture."""
    from sweep._schedule.runner import Options, execute
    from sweep._spec.job_file import plan_for

    plan = plan_for(job, options.changes(preset, settings, axis))
    store = output or default_store(job)
    outcome = execute(plan, Options(store, overwrite, workers, device, tile_size))
    print(outcome.summary())
    print(f"Cube:    {store}", flush=True)
    print(f"Picture: {plot.save_overview(store, overwrite)}")


def default_store(job: str) -> str:
    """`fear_food.zarr` for `fear_food`, `jobs/fear_food.toml` or `models.py:fear_food`."""
    return Path(re.split(r"\.py:", job)[-1]).stem + ".zarr"
