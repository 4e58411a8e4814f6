"""A state's mean over two axes, as a surface or as contours."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sweep._errors import InputError, unknown
from sweep._plot import maps, scales, slices, style

_FACES = 80
"""Along each axis of a surface. More are slow to draw, and make a large file."""


def draw_surface(cube: xr.Dataset, state: str, ax: Any) -> Figure:
    cube = _plane(cube, state)
    if ax is None:
        figure = style.new_figure((6, 4.8))
        figure.suptitle(slices.title(cube))
        ax = figure.add_subplot(projection="3d")
    elif ax.name != "3d":
        raise InputError('A surface needs 3-D axes. Make them with add_subplot(projection="3d").')
    places = []
    for axis, values in zip((ax.xaxis, ax.yaxis), maps.label_axes(ax, cube), strict=True):
        if style.is_geometric(values):  # 3-D axes have no logarithmic scale of their own
            values = np.log10(values)
            axis.set_major_locator(ticker.MaxNLocator(5, integer=True))
            axis.set_major_formatter(lambda power, _: f"{10.0**power:.3g}")
        else:
            axis.set_major_locator(ticker.MaxNLocator(5))
        places.append(values)
    mean = cube.state_mean.sel(state=state).values
    x, y = np.meshgrid(*places, indexing="ij")
    ax.plot_surface(x, y, mean, cmap="viridis", rcount=_FACES, ccount=_FACES, antialiased=False)
    ax.set_zlabel(f"mean of {style.state_label(cube, state)}")
    # From the lowest corner, so that no peak hides the rest.
    corners = np.nan_to_num(
        mean[[-1, -1, 0, 0], [0, -1, -1, 0]] - mean[[0, 0, -1, -1], [-1, 0, 0, -1]]
    )
    ax.view_init(elev=25, azim=(-55, 35, 125, -145)[corners.argmin()])
    ax.set_box_aspect(None, zoom=0.88)
    return style.figure_of(ax)


def draw_contours(cube: xr.Dataset, state: str, ax: Axes | None) -> Figure:
    cube = _plane(cube, state)
    if ax is None:
        figure = style.new_figure((5.6, 4.5))
        figure.suptitle(slices.title(cube))
        ax = figure.add_subplot()
    bare, scale = ax.has_data(), scales.scale_of(cube, state)
    x, y = maps.label_axes(ax, cube)
    low, high = scale.norm.vmin, scale.norm.vmax
    assert low is not None and high is not None
    locator: ticker.Locator = ticker.MaxNLocator(12, steps=[1, 2, 5, 10])
    if isinstance(scale.norm, LogNorm):
        locator = ticker.LogLocator(subs=(1, 3) if high > 300 * low else (1, 2, 5))
    levels = [level for level in locator.tick_values(low, high) if low < level < high]
    if not bare:
        maps.draw_values([ax], cube, state)
        ax.set_title(scale.title, loc="left")
        if scale.blank:
            ax.set_title(f"grey: {scale.blank}", loc="right", fontsize="small", color="0.35")
    if levels and np.isfinite(scale.values).any():
        # Light lines on the dark end of the scale, and dark ones elsewhere.
        colours = ["white" if not bare and scale.norm(v) < 0.5 else "0.1" for v in levels]
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        lines = ax.contour(x, y, scale.values.T, levels, colors=colours, linewidths=0.7)
        ax.set(**limits)
        ax.clabel(lines, fmt="%g", fontsize="small")
    return style.figure_of(ax)


def _plane(cube: xr.Dataset, state: str) -> xr.Dataset:
    slices.require_states(cube)
    if state not in (states := list(map(str, cube.state.values))):
        raise unknown("state", state, states)
    if (count := sum(size > 1 for size in cube.regime.shape)) != 2:
        remedy = "Give a value for each of the others." if count > 2 else "Use plot() for this one."
        raise InputError(f"This picture needs a cube with two axes, not {count}. {remedy}")
    return slices.reduced(cube, facets=False)[["regime", "extinct", "state_mean"]].compute()
