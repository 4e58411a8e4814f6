"""`sweep run`."""

import re
from dataclasses import replace
from typing import Annotated

import typer

from sweep._cli import options, plot
from sweep._errors import InputError

_ELSEWHERE = "Other machines"


def run(
    job: options.Job,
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
    workers: Annotated[
        int | None, typer.Option(help="Tiles to compute at once. By default one per core.")
    ] = None,
    device: Annotated[str, typer.Option(metavar="auto|cpu|gpu", help="Where to compute.")] = "auto",
    tile_size: options.TileSize = None,
    retry: options.Retry = None,
    overwrite: options.Overwrite = False,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Use a running dask scheduler.", rich_help_panel=_ELSEWHERE
        ),
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Start dask workers as batch jobs.", rich_help_panel=_ELSEWHERE
        ),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(
            metavar="I/N", help="Compute only share I of N, from 0.", rich_help_panel=_ELSEWHERE
        ),
    ] = None,
    server: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Submit to a sweep service, and fetch the cube.",
            rich_help_panel=_ELSEWHERE,
        ),
    ] = None,
    token: Annotated[
        str | None,
        typer.Option(envvar="SWEEP_TOKEN", help="The service's token.", rich_help_panel=_ELSEWHERE),
    ] = None,
) -> None:
    """Classify every point of a job, and save a cube and a picture. Run it again to resume."""
    from sweep._schedule import devices
    from sweep._schedule.options import Options
    from sweep._schedule.runner import execute
    from sweep._spec.job_file import plan_for

    if device == "cpu" or scheduler or cluster or server:
        devices.keep_off_gpus()
    else:
        devices.take_gpu_memory_as_needed()
    changes = options.changes(preset, settings, axis)
    changes = replace(changes, starts=starts, points=points, measure=measure or None, refine=refine)
    ensemble = options.ensemble(below, paths=paths, until=until, seed=seed, dt=dt)
    plan = plan_for(job, replace(changes, ensemble=ensemble))
    store = output or options.default_store(job)
    how = Options(
        store, overwrite, workers, device, tile_size, retry, scheduler, cluster, _part(part)
    )
    if server is None:
        outcome = execute(plan, how)
        summary, complete = outcome.summary(), outcome.complete
    elif how == Options(store, overwrite):
        from sweep._cli.remote import run_on_server

        summary, complete = run_on_server(server, token, plan, store, overwrite), True
    else:
        raise InputError("The server decides where and how a job runs. Leave out those flags.")
    print(summary)
    print(f"Cube:    {store}", flush=True)
    if complete:
        print(f"Picture: {plot.save_overview(store, overwrite, plan.model)}")


def _part(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if match := re.fullmatch(r"\s*([0-9]+)\s*/\s*([0-9]+)\s*", text):
        return int(match[1]), int(match[2])
    raise InputError(f"Cannot read --part {text}. Write I/N, such as 0/4 for the first of four.")
