"""A state's mean, or another figure, over two axes, as a surface or as contours."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sweep._errors import InputError
from sweep._plot import maps, quantities, scales, slices, style
from sweep._plot.look import Look
from sweep._plot.page import NO_TEX, Page
from sweep._plot.quantities import Quantity

_FACES = 80
"""Along each axis of a surface. More are slow to draw, and make a large file."""


def draw_surface(cube: xr.Dataset, state: str, ax: Any, look: Look) -> Figure:
    cube, quantity = _plane(cube, state, look)
    if ax is not None and ax.name != "3d":
        raise InputError('A surface needs 3-D axes. Make them with add_subplot(projection="3d").')
    page = Page(ax, look, (6, 4.8), projection="3d")
    ax, places = page.axes[0], []
    for axis, values in zip((ax.xaxis, ax.yaxis), maps.label_axes(ax, cube, look), strict=True):
        if style.is_geometric(values):  # 3-D axes have no logarithmic scale of their own
            values = np.log10(values)
            axis.set_major_locator(ticker.MaxNLocator(5, integer=True))
            axis.set_major_formatter(lambda power, _: f"{10.0**power:.3g}")
        else:
            axis.set_major_locator(ticker.MaxNLocator(5))
        places.append(values)
    mean = quantities.values(cube, quantity)
    x, y = np.meshgrid(*places, indexing="ij")
    faces = ax.plot_surface(
        x, y, mean, cmap=look.cmap or "viridis", rcount=_FACES, ccount=_FACES, antialiased=False
    )
    if look.vmin is not None or look.vmax is not None:
        faces.set_clim(look.ends(*ax.zz_dataLim.intervalx))
    ax.set_zlabel(quantities.title(cube, quantity, look))
    # From the lowest corner, so that no peak hides the rest.
    corners = np.nan_to_num(
        mean[[-1, -1, 0, 0], [0, -1, -1, 0]] - mean[[0, 0, -1, -1], [-1, 0, 0, -1]]
    )
    ax.view_init(elev=25, azim=(-55, 35, 125, -145)[corners.argmin()])
    ax.set_box_aspect(None, zoom=0.85)
    page.name(ax)
    return page.finish(slices.title(cube, look))


def draw_contours(cube: xr.Dataset, state: str, ax: Axes | None, look: Look) -> Figure:
    cube, quantity = _plane(cube, state, look)
    page = Page(ax, look, (5.6, 4.5))
    ax = page.axes[0]
    bare, scale = ax.has_data(), scales.scale_of(cube, quantity, look)
    names = {"xlabel": ax.get_xlabel(), "ylabel": ax.get_ylabel()}
    x, y = maps.label_axes(ax, cube, look)
    low, high = scale.norm.vmin, scale.norm.vmax
    assert low is not None and high is not None
    locator: ticker.Locator = ticker.MaxNLocator(12, steps=[1, 2, 5, 10])
    if isinstance(scale.norm, LogNorm):
        locator = ticker.LogLocator(subs=(1, 3) if high > 300 * low else (1, 2, 5))
    levels = [level for level in locator.tick_values(low, high) if low < level < high]
    if not bare:
        maps.draw_values([ax], cube, quantity, look)
        page.name(ax, scale.title, scale.note)
    else:
        ax.set(**{key: name for key, name in names.items() if name and not look.labels})
        page.name(ax)
    if levels and np.isfinite(scale.values).any():
        # Light lines on the dark end of the scale, and dark ones elsewhere.
        colours = ["white" if not bare and _is_dark(scale, v) else "0.1" for v in levels]
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        lines = ax.contour(x, y, scale.values.T, levels, colors=colours, linewidths=0.7)
        ax.set(**limits)
        with rc_context(NO_TEX):
            ax.clabel(lines, fmt="%g", fontsize=0.83 * float(ax.xaxis.label.get_fontsize()))
    return page.finish(slices.title(cube, look))


def _is_dark(scale: scales.Scale, level: float) -> bool:
    return bool(np.dot(scale.colours(scale.norm(level))[:3], (0.3, 0.59, 0.11)) < 0.44)


def _plane(cube: xr.Dataset, name: str, look: Look) -> tuple[xr.Dataset, Quantity]:
    slices.require_states(cube)
    is_state = name in style.states_of(cube)
    quantity = Quantity("mean", name) if is_state else quantities.named(cube, name)
    if quantity.kind in (*quantities.CLASSES, "maxima"):
        raise InputError(f"{name} is not one number at each point. Draw it with plot({name!r}).")
    quantities.require(cube, quantity)
    quantities.check_look(cube, look)
    if (count := slices.varying(cube)) != 2:
        remedy = "Give a value for each of the others." if count > 2 else "Use plot() for this one."
        raise InputError(f"This picture needs a cube with two axes, not {count}. {remedy}")
    names = quantities.stored(cube, "regime", "extinct", *quantity.variables)
    return slices.reduced(cube, facets=False)[names].compute(), quantity
