"""Lay out the picture of a whole cube."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError, unknown
from sweep._plot import diagram, maps, style

_MOST_CELLS = 2000
"""Along one axis. Longer axes are thinned, since no page shows more."""
_MOST_FACETS = 6
_WIDTH, _HEIGHT = style.PANEL_INCHES


def draw_cube(
    cube: xr.Dataset, panel: str | None = None, ax: Axes | None = None, managed: bool = True
) -> Figure:
    if "state" not in cube.dims:
        raise InputError("A picture needs every state. Choose one with plot(name), not with sel.")
    choices = ["regime", "period", "exponent", *map(str, cube.state.values)]
    if panel is not None and panel not in choices:
        raise unknown("panel", panel, choices)
    cube = _reduced(cube, facets=ax is None)
    classes, dims = style.classes_of(cube), cube.regime.ndim
    states = style.leading_states(cube, 3 if dims == 1 else 2)
    cycles = ["period"] * bool(np.isfinite(cube.period.values).any())
    panels = [panel] if panel else [*["regime"] * (dims != 1), *states, *cycles]
    if ax is not None:
        _draw_panel(ax, cube, panels[0], classes)
        if panels[0] == "regime" or dims < 2:
            ax.legend(handles=classes.handles(), fontsize="small")
        root = ax.get_figure(root=True)
        assert root is not None
        return root

    if dims == 3:
        figure = _facets(cube, panel or "regime", classes, managed)
    else:
        figure, axes = _grid(1 if dims == 0 else len(panels), dims == 1, managed)
        for each, name in zip(axes, panels, strict=False):
            _draw_panel(each, cube, name, classes)
            if dims == 1:
                each.label_outer()
    if panel in (None, "regime") or dims < 2:
        handles = classes.handles()
        columns = min(len(handles), int(figure.get_figwidth() // 2))
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    fixed = [
        f"{axis} = {float(cube[dim]):.4g}"
        for axis, dim in axis_dimensions(cube.attrs).items()
        if dim in cube.coords and not cube[dim].ndim
    ]
    figure.suptitle(style.plain(", ".join([cube.attrs["model"], *fixed])))
    return figure


def _reduced(cube: xr.Dataset, facets: bool) -> xr.Dataset:
    """At most the two longest axes and a few values of a third, sorted and in memory."""
    dims = [str(dim) for dim in cube.regime.dims]
    longest = sorted((dim for dim in dims if cube.sizes[dim] > 1), key=lambda dim: -cube.sizes[dim])
    shown, facet = [dim for dim in dims if dim in longest[:2]], longest[2 : 2 + facets]
    index: dict[str, slice | int | np.ndarray] = {}
    for dim in dims:
        size = cube.sizes[dim]
        if dim in shown:
            index[dim] = slice(None, None, math.ceil(size / _MOST_CELLS))
        elif dim in facet:
            index[dim] = np.linspace(0, size - 1, min(size, _MOST_FACETS)).round().astype(int)
        else:
            index[dim] = size // 2
    names = ["regime", "extinct", "state_mean", "period", "exponent"]
    names += ["state_min", "state_max"] * (len(shown) < 2)
    cube = cube[names].isel(index).compute().transpose(*facet, *shown, "state")
    unsorted = [dim for dim in facet + shown if not cube.indexes[dim].is_monotonic_increasing]
    return cube.sortby(unsorted) if unsorted else cube


def _grid(count: int, stacked: bool, managed: bool) -> tuple[Figure, list[Axes]]:
    columns = 1 if stacked else 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    inches = (6.4, 1.2 + 1.9 * rows) if stacked else (_WIDTH * columns, _HEIGHT * rows + 0.5)
    figure = style.new_figure(inches, managed)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _draw_panel(ax: Axes, cube: xr.Dataset, panel: str, classes: style.Classes) -> None:
    if cube.regime.ndim == 0:
        diagram.draw_point(ax, cube, classes)
    elif cube.regime.ndim == 1:
        diagram.draw_along_axis(ax, cube, panel, classes)
    elif panel == "regime":
        maps.draw_regimes(ax, cube, classes.number, classes.colours)
        ax.set_title("regime", loc="left")
    else:
        maps.draw_values(ax, cube, panel)


def _facets(cube: xr.Dataset, panel: str, classes: style.Classes, managed: bool) -> Figure:
    dimension = str(cube.regime.dims[0])
    figure, axes = _grid(cube.sizes[dimension], False, managed)
    for i, ax in enumerate(axes):
        facet = cube.isel({dimension: i})
        _draw_panel(ax, facet, panel, classes._replace(number=classes.number[i]))
        ax.set_title(style.plain(f"{dimension} = {float(facet[dimension]):.4g}"), loc="right")
    return figure
