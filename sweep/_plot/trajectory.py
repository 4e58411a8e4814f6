"""Pictures of one trajectory."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._codes import Regime
from sweep._plot import style, words
from sweep._plot.look import Look
from sweep._plot.page import Page
from sweep._plot.panel import panel_of

_MOST_IN_LEGEND = 8
_DECADES_SHOWN = 30


def stroke(count: int, discrete: bool, width: float) -> dict[str, Any]:
    """A line, or a dot for each iterate, since a discrete model is nowhere between them."""
    if not discrete:
        return {"linewidth": width}
    size = float(np.clip(35 / np.sqrt(count), 1.2, 3.5))
    return {"linestyle": "none", "marker": "o", "markersize": size, "markeredgewidth": 0}


def draw_series(ax: Axes, path: xr.Dataset, look: Look) -> None:
    """Every state against time."""
    (time,), discrete = path.dims, style.is_discrete(path)
    lines = []
    for name, colour in zip(map(str, path), style.line_colours(len(path), look), strict=True):
        how = stroke(path.sizes[time], discrete, 1)
        colour, label = look.colors.get(name, colour), look.label(name)
        lines += ax.plot(path[time], path[name], color=colour, label=label, **how)
    values = path.to_dataarray().values
    if style.spans_decades(values) and np.nanmax(values) > 1e3 * values[values > 0].min():
        ax.set_yscale("log")
        top = np.nanmax(values)
        ax.set_ylim(max(values[values > 0].min() / 2, top / 10.0**_DECADES_SHOWN), 2 * top)
    look.limit_heights(ax)
    usual = look.labels.get("time", "iteration" if discrete else "time")
    ax.set_xlabel(look.labels.get(str(time), usual))
    ax.margins(x=0.01 * discrete)
    if len(path) <= _MOST_IN_LEGEND or look.legend:
        panel_of(ax).add_keys(lines, look.legend)


def draw_fate(path: xr.Dataset, point: xr.Dataset, title: str, look: Look) -> Figure:
    """The time series and the phase plane, with the attractor that the cube records."""
    count = 1 + (len(path) > 1)
    is_narrow = look.figsize is not None and look.figsize[0] < look.figsize[1]
    page = Page(None, look, (1.5 + 4 * count, 3.9), count, 1 if is_narrow else count)
    draw_series(page.axes[0], path, look)
    if count > 1:
        _draw_plane(page.axes[1], path, point, look)
    for ax in page.axes:
        page.name(ax)
    return page.finish(words.plain(title))


def _draw_plane(ax: Axes, path: xr.Dataset, point: xr.Dataset, look: Look) -> None:
    names = [*json.loads(point.attrs["populations"]), *map(str, path)]
    x, y = list(dict.fromkeys(names))[:2]
    (time,), discrete = path.dims, style.is_discrete(path)
    ax.plot(path[x], path[y], color="0.55", **stroke(path.sizes[time], discrete, 0.6))
    ax.plot(path[x][0], path[y][0], "o", color="0.2", markerfacecolor="white", label="start")
    attractor = Regime(int(point.attractor))
    colour, label = style.regime_colour(attractor, look), style.regime_label(attractor, look)
    if attractor == Regime.SINK:
        end = point.state_mean.sel(state=[x, y]).values
        ax.plot(*end, "o", color=colour, markeredgecolor="0.2", label=label)
    elif np.isfinite(period := float(point.period)):
        last = path.sel({time: slice(float(path[time][-1]) - 1.02 * period, None)})
        ax.plot(last[x], last[y], color=colour, label="last period shown", **stroke(1, discrete, 2))
    ax.set(xlabel=style.state_label(point, x, look), ylabel=style.state_label(point, y, look))
    panel_of(ax).add_keys(ax.get_legend_handles_labels()[0], look.legend)
