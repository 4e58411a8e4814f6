"""`sweep plot`, and the picture that a run leaves."""

import hashlib
import io
import itertools
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
import xarray as xr

from sweep._cli import options
from sweep._cli.figure_flags import PICTURES, Flags, drawing
from sweep._cube import selection
from sweep._cube.output import replacing
from sweep._cube.reading import open_cube, open_lazily
from sweep._errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweep._spec.model import Model

DPI = 200
_LOADED_WHOLE = 250_000
"""Up to this many points, reading all of a cube is quicker than going through dask."""
_OVERVIEW_POINTS = 1_100_000
"""The picture that a run leaves has fewer pixels in a panel, and more points only cost memory."""


@drawing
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
        typer.Option(
            help="Draw only regime, period, exponent, n_attractors, basins, survivors, lyapunov, a "
            "state or an output; or a state's min, max, amplitude, peaks, maxima, transient_min "
            "or transient_max, as in `peaks:z`."
        ),
    ] = None,
    state: Annotated[str | None, typer.Option(help="The state that the panel is of.")] = None,
    curves: Annotated[
        bool, typer.Option("--curves", help="Draw Hopf, fold and transcritical curves on a map.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(help="For curves or an orbit diagram: the cube's Python model.")
    ] = None,
    overwrite: options.Overwrite = False,
    *,
    flags: Flags,
) -> None:
    """Draw a cube: a map for two axes, a bifurcation diagram for one, and facets for more."""
    from sweep._api.cube_picture import picture
    from sweep._plot.slices import varying

    look, data = flags.look(), open_cube(cube)
    stamp = _stamp(data)
    values = options.pairs(at, "--at", "k=5")
    data = selection.nearest(data, {k: options.to_number(v, "--at") for k, v in values.items()})
    if model is not None and not curves and varying(data) != 1:
        raise InputError("On a map, --model only solves for curves. Add --curves, or leave it out.")
    path = output or options.beside(cube, ".png")
    options.check_output(path, overwrite or _has_stamp(path, stamp), PICTURES)
    table = data.sweep.curves(model) if curves else None
    save_figure(picture(data, look, panel, state, curves=table, model=model), path, stamp)
    print(f"Picture: {path}")


def save_overview(store: str, overwrite: bool, model: "Model | None" = None) -> Path:
    """Write OUT.png. If some other picture has that name, take the next free one."""
    from sweep._api.cube_picture import picture
    from sweep._plot.slices import thinned

    data = open_lazily(store)
    data = data.load() if data.regime.size <= _LOADED_WHOLE else open_cube(store)
    data = thinned(data, _OVERVIEW_POINTS)
    first, stamp = options.beside(store, ".png"), _stamp(data)
    others = (first.with_stem(f"{first.stem}-{n}") for n in itertools.count(2))
    path = next(
        path
        for path in itertools.chain([first], others)
        if not os.path.exists(path) or _has_stamp(path, stamp) or (overwrite and path.is_file())
    )
    try:
        save_figure(picture(data, Flags().look(), model=model), path, stamp)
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


def save_figure(figure: "Figure", path: Path, stamp: str | None = None) -> None:
    kind = path.suffix[1:].lower()
    how: dict[str, Any] = {"dpi": DPI, "metadata": stamp and {"Source": stamp}}
    # Drawn in memory, since some of matplotlib's writers hide a full disk behind other errors.
    figure.savefig(picture := io.BytesIO(), format=kind, **(how if kind == "png" else {}))
    # In one piece, since several parts of a job may finish at once.
    with replacing(path) as draft:
        draft.write_bytes(picture.getvalue())
