"""`sweep plot`, and the picture that a run leaves."""

import hashlib
import io
import itertools
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
import xarray as xr

from sweep._cli import options
from sweep._cube import selection
from sweep._cube.output import replacing
from sweep._cube.reading import open_cube, open_lazily
from sweep._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg")
DPI = 200
_LOADED_WHOLE = 250_000
"""Up to this many points, reading all of a cube is quicker than going through dask."""


def plot(
    cube: options.Cube,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .png, .pdf or .svg. By default OUT.png."),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Slice the cube at the nearest value of an axis."),
    ] = None,
    panel: Annotated[
        str | None,
        typer.Option(help="Draw only regime, period, exponent, n_attractors, basins or one state."),
    ] = None,
    curves: Annotated[
        bool, typer.Option("--curves", help="Draw Hopf, fold and transcritical curves on a map.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(help="For --curves: the Python model that made the cube.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw a cube: a map for two axes, a bifurcation diagram for one, and facets for more."""
    if model is not None and not curves:
        raise InputError("--model is only used to solve for curves. Add --curves, or leave it out.")
    data = open_cube(cube)
    stamp = _stamp(data)
    values = options.pairs(at, "--at", "k=5")
    data = selection.nearest(data, {k: options.to_number(v, "--at") for k, v in values.items()})
    path = output or options.beside(cube, ".png")
    options.check_output(path, overwrite or _has_stamp(path, stamp), PICTURES)
    _save(data, path, stamp, panel, data.sweep.curves(model) if curves else None)
    print(f"Picture: {path}")


def save_overview(store: str, overwrite: bool) -> Path:
    """Write OUT.png. If some other picture has that name, take the next free one."""
    data = open_lazily(store)
    data = data.load() if data.regime.size <= _LOADED_WHOLE else open_cube(store)
    first, stamp = options.beside(store, ".png"), _stamp(data)
    others = (first.with_stem(f"{first.stem}-{n}") for n in itertools.count(2))
    path = next(
        path
        for path in itertools.chain([first], others)
        if not os.path.exists(path) or _has_stamp(path, stamp) or (overwrite and path.is_file())
    )
    try:
        _save(data, path, stamp, None)
    except OSError as error:
        raise OSError(
            f"{error} The cube is safe. To draw it: sweep plot {shlex.quote(store)} -o FILE.png"
        ) from None
    return path


def _stamp(cube: xr.Dataset) -> str:
    """Marks a picture as one of this job, which may be drawn again without loss."""
    identity = cube.attrs["job"] + cube.attrs["model_source"]
    return "odesweep " + hashlib.sha256(identity.encode()).hexdigest()[:32]


def _has_stamp(path: Path, stamp: str) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return stamp.encode() in file.read(4096)


def _save(
    cube: xr.Dataset,
    path: Path,
    stamp: str,
    panel: str | None,
    curves: "pd.DataFrame | None" = None,
) -> None:
    from sweep._plot.overview import draw_cube

    metadata = {"Source": stamp} if path.suffix.lower() == ".png" else None
    save_figure(draw_cube(cube, panel, managed=False, curves=curves), path, metadata)


def save_figure(figure: "Figure", path: Path, metadata: dict[str, str] | None = None) -> None:
    # Drawn in memory, since some of matplotlib's writers hide a full disk behind other errors.
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:], dpi=DPI, metadata=metadata)
    # In one piece, since several parts of a job may finish at once.
    with replacing(path) as draft:
        draft.write_bytes(picture.getvalue())
