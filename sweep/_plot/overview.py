"""Lay out the picture of a whole cube."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep._cube.schema import ALL_VARIABLES, POINT
from sweep._errors import InputError
from sweep._plot import basins, diagram, maps, quantities, slices, style
from sweep._plot.curves import draw_curves
from sweep._plot.look import Look
from sweep._plot.page import Page
from sweep._plot.quantities import CLASSES, Quantity
from sweep._plot.scatter import draw_points

_PATTERN = "#7b3294"


def draw_cube(
    cube: xr.Dataset,
    panel: Quantity | None,
    ax: Axes | None,
    look: Look,
    curves: pd.DataFrame | None = None,
) -> Figure:
    quantities.check_look(cube, look)
    if panel is not None:
        _check_panel(cube, panel)
    if POINT in cube.regime.dims and curves is None:
        return draw_points(cube, panel, ax, look)
    if curves is not None and slices.varying(cube) != 2:
        raise InputError("Curves are drawn on a map. Slice the cube down to two axes.")
    cube = slices.reduced(cube, facets=ax is None)
    by_basin = (panel is None or panel.kind == "basins") and basins.sweeps_only_starts(cube)
    cube, dims = _loaded(cube, panel, by_basin), cube.regime.ndim
    classes = basins.classes_of(cube, look) if by_basin else style.classes_of(cube, look)
    panels = [panel] if panel else _usual_panels(cube, classes, by_basin)
    if ax is not None or dims in (0, 3):
        panels = panels[:1]

    if dims == 1:
        page = Page(ax, look, (6.4, 1.2 + 1.9 * len(panels)), len(panels))
    else:
        page = Page.grid(ax, look, len(cube.regime) if dims == 3 else len(panels))
    has_classes = panels[0].kind in (*CLASSES, "turing") or dims < 2
    keys: list[Artist] = [*classes.handles()] if has_classes else []
    if dims == 3:
        keys += _draw_facets(page, cube, panels[0], classes)
    else:
        for each, quantity in zip(page.axes, panels, strict=True):
            keys += _draw_panel(page, each, cube, quantity, classes)
    if curves is not None:
        keys += _draw_curves(page.axes[0], curves)
    return page.finish(slices.title(cube, look), keys)


def _check_panel(cube: xr.Dataset, panel: Quantity) -> None:
    if panel.kind == "maxima" and POINT not in cube.regime.dims and slices.varying(cube) != 1:
        raise InputError(
            "An orbit diagram needs one axis. Give a value for each of the others, or map peaks."
        )
    quantities.require(cube, panel)
    if panel.kind == "basins" and (
        POINT in cube.regime.dims or not basins.sweeps_only_starts(slices.reduced(cube, True))
    ):
        raise InputError(
            f"Basins need axes that are starting values, such as initial_{cube.state.values[0]}, "
            "and no others. Slice the cube at one value of each parameter."
        )


def _loaded(cube: xr.Dataset, panel: Quantity | None, by_basin: bool) -> xr.Dataset:
    """Only what will be drawn is read."""
    names = {"regime", "extinct", "period", "n_attractors"}
    if cube.regime.ndim < 2:
        names = set(ALL_VARIABLES) - {"steps", "reason", "share"}
    elif panel is None:
        names |= {"state_mean", "peaks", "spectrum", "transient_max", "output_mean"}
        names |= {"resets", "risk", "final_mean", "reproduction_number", "turing_growth"}
    else:
        names |= set(panel.variables)
    if by_basin:
        names |= {"attractor", "state_min", "state_max", "state_mean"}
    if style.is_community(cube):
        names.add("attractor")
    return cube[quantities.stored(cube, *names)].compute()


def _usual_panels(cube: xr.Dataset, classes: style.Classes, by_basin: bool) -> list[Quantity]:
    counts = [Quantity("n_attractors")] * ("n_attractors" in cube)
    if cube.regime.ndim == 1:
        return [*quantities.usual(cube, 3), *counts]
    if by_basin and not basins.is_continuum(classes):
        return [Quantity("basins")]
    return [Quantity("basins" if by_basin else "regime"), *counts, *quantities.usual(cube, 2)]


def _draw_panel(
    page: Page, ax: Axes, cube: xr.Dataset, quantity: Quantity, classes: style.Classes
) -> list[Artist]:
    """Returns what the legend must add."""
    look, title, note = page.look, "", ""
    keys: Sequence[Artist] = []
    if cube.regime.ndim == 0:
        title = diagram.draw_point(ax, cube, classes, look)
    elif cube.regime.ndim == 1:
        keys = diagram.draw_along_axis(ax, cube, quantity, classes, look)
        if len(page.axes) > 1:
            ax.label_outer()
    elif quantity.kind in (*CLASSES, "turing"):
        classes, keys = _with_patterns(cube, quantity, classes)
        maps.draw_regimes(ax, cube, classes.number, classes.colours, look)
        title = quantities.title(cube, quantity, look)
    else:
        scale = maps.draw_values([ax], cube, quantity, look)
        title, note = scale.title, scale.note
        if quantity.kind == "risk":
            keys = maps.draw_boundaries(ax, cube, classes.number)
        elif quantity.kind == "R0":
            keys = maps.draw_threshold(ax, cube, scale.values)
    page.name(ax, title, note)
    return [*keys]


def _with_patterns(
    cube: xr.Dataset, quantity: Quantity, classes: style.Classes
) -> tuple[style.Classes, list[Artist]]:
    """In the panel `turing`, sinks that diffusion unsettles are a class, with a key."""
    if quantity.kind != "turing" or not (grows := quantities.values(cube, quantity) > 0).any():
        return classes, []
    number = np.where(grows, len(classes.colours), classes.number)
    more = style.Classes(number, [*classes.colours, _PATTERN], [*classes.labels, "Turing pattern"])
    return more, [more.handles()[-1]]


def _draw_facets(
    page: Page, cube: xr.Dataset, quantity: Quantity, classes: style.Classes
) -> list[Artist]:
    """One panel at several values of a third axis. Returns what the legend must add."""
    dimension, blank, look = str(cube.regime.dims[0]), "", page.look
    classes, keys = _with_patterns(cube, quantity, classes)
    if quantity.kind in (*CLASSES, "turing"):
        for ax, number in zip(page.axes, classes.number, strict=True):
            maps.draw_regimes(ax, cube, number, classes.colours, look)
    else:
        blank = maps.draw_values(page.axes, cube, quantity, look).blank
    if quantity.kind == "R0":
        for ax, values in zip(page.axes, quantities.values(cube, quantity), strict=True):
            keys = [*maps.draw_threshold(ax, cube, values)] or keys
    if quantity.kind == "risk":
        for ax, number in zip(page.axes, classes.number, strict=True):
            keys = [*maps.draw_boundaries(ax, cube, number)] or keys
    for ax, value in zip(page.axes, np.asarray(cube[dimension]), strict=True):
        title = f"{look.label(dimension)} = {value:.4g}"
        ax.set_title(title, loc="right", fontsize=page.title_size or "large")
        if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("")
        page.name(ax)
    return keys + [Patch(facecolor=style.BLANK, edgecolor="0.3", lw=0.5, label=blank)] * bool(blank)


def _draw_curves(ax: Axes, table: pd.DataFrame) -> list[Artist]:
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the map's limits stand
    draw_curves(ax, table)
    return ax.get_legend_handles_labels()[0]
