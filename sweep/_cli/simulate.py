"""`sweep simulate`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options, plot
from sweep._cli.figure_flags import PICTURES, Flags, drawing
from sweep._cube.output import explained, replacing
from sweep._errors import InputError

_MOST_TIMES = 10**7


@drawing
def simulate(
    model: options.ModelName,
    until: Annotated[float, typer.Option(help="The last time. The first is 0.")] = 100.0,
    num: Annotated[
        int | None,
        typer.Option(help="The number of times. By default, as many as resolve the motion."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv or a picture. By default CSV is printed."),
    ] = None,
    settings: options.Settings = None,
    preset: options.Preset = None,
    overwrite: options.Overwrite = False,
    paths: Annotated[int | None, typer.Option(help="Follow so many paths, with the noise.")] = None,
    seed: options.Seed = None,
    *,
    flags: Flags,
) -> None:
    """Follow one trajectory."""
    import numpy as np

    from sweep._api.simulate import simulate as simulate_model
    from sweep._cube.spreadsheet import write_csv

    if not (0 < until < np.inf and (num is None or 2 <= num <= _MOST_TIMES)):
        raise InputError(f"--until must be positive, and --num from 2 to {_MOST_TIMES:,}.")
    if output is not None:
        options.check_output(output, overwrite, (".csv", *PICTURES))
    flags.check(output)
    given = options.changes(preset, settings)
    with warnings.catch_warnings(record=True) as caught:
        path = simulate_model(
            model,
            until if num is None else np.linspace(0, until, num),
            preset=preset,
            params=given.params,
            initial=given.initial,
            solver=given.solver,
            paths=paths,
            seed=seed,
        )
    for warning in caught:
        print(warning.message, file=sys.stderr)
    if output is None or output.suffix.lower() == ".csv":
        with explained("the standard output") if output is None else replacing(output) as draft:
            write_csv(path.to_dataframe().reset_index(), draft or sys.stdout)
            sys.stdout.flush()
    else:
        from sweep._api.pictures import draw_path

        plot.save_figure(draw_path(None, path, flags.look()), output)
    if output is not None:
        print(f"Trajectory: {output}")
