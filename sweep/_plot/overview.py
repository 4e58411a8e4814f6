"""Lay out the picture of a whole cube."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep._errors import InputError, unknown
from sweep._plot import basins, diagram, maps, slices, style

if TYPE_CHECKING:
    import pandas as pd

_WIDTH, _HEIGHT = style.PANEL_INCHES
_CLASSES = ("regime", "basins")
"""The panels that are explained by a legend, not by a colour bar."""


def draw_cube(
    cube: xr.Dataset,
    panel: str | None = None,
    ax: Axes | None = None,
    managed: bool = True,
    curves: "pd.DataFrame | None" = None,
) -> Figure:
    slices.require_states(cube)
    if "point" in cube.regime.dims and curves is None:
        from sweep._plot.scatter import draw_points

        return draw_points(cube, panel, ax, managed)
    if curves is not None and sum(size > 1 for size in cube.regime.shape) != 2:
        raise InputError("Curves are drawn on a map. Slice the cube down to two axes.")
    cube = slices.reduced(cube, facets=ax is None)
    _check_panel(cube, panel)
    by_basin = panel in (None, "basins") and basins.sweeps_only_starts(cube)
    cube, dims = _loaded(cube, panel, by_basin), cube.regime.ndim
    classes = basins.classes_of(cube) if by_basin else style.classes_of(cube)
    panels = [panel] if panel else _usual_panels(cube, classes, by_basin)
    if ax is not None or dims in (0, 3):
        panels = panels[:1]

    if ax is not None:
        figure, axes = style.figure_of(ax), [ax]
    else:
        figure, axes = _grid(len(cube.regime) if dims == 3 else len(panels), dims == 1, managed)
        figure.suptitle(slices.title(cube))
    keys: list[Artist] = [*classes.handles()] if panels[0] in _CLASSES or dims < 2 else []
    if dims == 3:
        keys += _draw_facets(axes, cube, panels[0], classes)
    else:
        for each, name in zip(axes, panels, strict=True):
            _draw_panel(each, cube, name, classes)
            if dims == 1 and ax is None:
                each.label_outer()
    if dims == 1 and set(panels) & set(cube.state.values):
        keys += diagram.line_keys(cube)
    if curves is not None:
        keys += _draw_curves(axes[0], curves)
    if keys and ax is not None:
        # Below the map only where a layout engine will make room for it.
        below: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "borderaxespad": 4.2,
        }
        below |= {"ncols": 2, "frameon": False}
        ax.legend(handles=keys, fontsize="small", **(below if figure.get_layout_engine() else {}))
    elif keys:
        style.legend_below(figure, keys)
    return figure


def _check_panel(cube: xr.Dataset, panel: str | None) -> None:
    states = list(map(str, cube.state.values))
    choices = ["regime", "period", "exponent", "n_attractors", "basins", *states]
    if panel is not None and panel not in choices:
        raise unknown("panel", panel, choices)
    if panel == "n_attractors" and panel not in cube:
        raise InputError("This cube has no n_attractors. Run its job with starts, as in starts=16.")
    if panel == "basins" and not basins.sweeps_only_starts(cube):
        raise InputError(
            f"Basins need axes that are starting values, such as initial_{states[0]}, and no "
            "others. Slice the cube at one value of each parameter."
        )


def _loaded(cube: xr.Dataset, panel: str | None, by_basin: bool) -> xr.Dataset:
    """Only what will be drawn is read."""
    names = {"regime", "extinct", "state_mean", "period", panel or "n_attractors"}
    if by_basin or cube.regime.ndim < 2:
        names |= {"attractor", "state_min", "state_max", "n_attractors"}
    return cube[[name for name in cube.data_vars if name in names]].compute()


def _usual_panels(cube: xr.Dataset, classes: style.Classes, by_basin: bool) -> list[str]:
    stacked = cube.regime.ndim == 1
    if by_basin and not stacked and not basins.is_continuum(classes):
        return ["basins"]
    first = [] if stacked else ["basins" if by_basin else "regime"]
    states = style.leading_states(cube, 3 if stacked else 2)
    counts = ["n_attractors"] * ("n_attractors" in cube)
    cycles = ["period"] * bool(np.isfinite(cube.period.values).any())
    return [*states, *cycles, *counts] if stacked else [*first, *counts, *states, *cycles]


def _grid(count: int, stacked: bool, managed: bool) -> tuple[Figure, list[Axes]]:
    columns = 1 if stacked else 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    inches = (_WIDTH * columns, _HEIGHT * rows + 0.5)
    if stacked or count == 1:
        inches = (6.4, 1.2 + 1.9 * rows) if stacked else (5.6, 4.8)
    figure = style.new_figure(inches, managed)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _draw_panel(ax: Axes, cube: xr.Dataset, panel: str, classes: style.Classes) -> None:
    if cube.regime.ndim == 0:
        diagram.draw_point(ax, cube, classes)
    elif cube.regime.ndim == 1:
        diagram.draw_along_axis(ax, cube, panel, classes)
    elif panel in _CLASSES:
        maps.draw_regimes(ax, cube, classes.number, classes.colours)
        ax.set_title(panel, loc="left")
    else:
        scale = maps.draw_values([ax], cube, panel)
        ax.set_title(scale.title, loc="left")
        if scale.blank:
            note = f"grey: {scale.blank}".replace(" or ", "\nor ")
            ax.set_title(note, loc="right", fontsize="small", color="0.35")


def _draw_facets(
    axes: list[Axes], cube: xr.Dataset, panel: str, classes: style.Classes
) -> list[Artist]:
    """One panel at several values of a third axis. Returns what the legend must add."""
    dimension, blank = str(cube.regime.dims[0]), ""
    if panel in _CLASSES:
        for ax, number in zip(axes, classes.number, strict=True):
            maps.draw_regimes(ax, cube, number, classes.colours)
    else:
        blank = maps.draw_values(axes, cube, panel).blank
    for ax, value in zip(axes, cube[dimension].values, strict=True):
        ax.set_title(style.plain(f"{dimension} = {value:.4g}"), loc="right")
        if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("")
    return [Patch(facecolor=style.BLANK, edgecolor="0.3", lw=0.5, label=blank)] if blank else []


def _draw_curves(ax: Axes, table: "pd.DataFrame") -> list[Artist]:
    from sweep._plot.curves import draw_curves

    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    draw_curves(ax, table)
    ax.set(**limits)
    return ax.get_legend_handles_labels()[0]
