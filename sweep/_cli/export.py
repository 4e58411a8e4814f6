"""`sweep export`."""

from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options


def export(
    cube: options.Cube,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .nc, .csv or .parquet. By default OUT.nc."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a cube as NetCDF, CSV or Parquet."""
    from sweep._cube import export as formats
    from sweep._cube.reading import open_cube

    data, path = open_cube(cube), output or options.beside(cube, ".nc")
    options.check_output(path, overwrite, formats.WRITERS)
    formats.export(data, path)
    print(f"Export: {path}")
