"""Pictures of one trajectory."""

import itertools
import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._codes import Regime
from sweep._plot import style

_MOST_IN_LEGEND = 8
_DECADES_SHOWN = 30


def draw_series(ax: Axes, path: xr.Dataset) -> None:
    """Every state against time."""
    (time,) = path.dims
    for (name, series), colour in zip(path.items(), itertools.cycle(style.LINES)):
        ax.plot(path[time], series, color=colour, linewidth=1, label=style.plain(name))
    values = path.to_dataarray().values
    if style.spans_decades(values) and np.nanmax(values) > 1e3 * values[values > 0].min():
        ax.set_yscale("log")
        top = np.nanmax(values)
        ax.set_ylim(max(values[values > 0].min() / 2, top / 10.0**_DECADES_SHOWN), 2 * top)
    if len(path) <= _MOST_IN_LEGEND:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
    ax.set_xlabel("time")
    ax.margins(x=0)


def draw_fate(path: xr.Dataset, point: xr.Dataset, title: str) -> Figure:
    """The time series and the phase plane, with the attractor that the cube records."""
    planar = len(path) > 1
    figure = style.new_figure((9.5 if planar else 5.5, 3.6), managed=False)
    figure.suptitle(style.plain(title))
    draw_series(figure.add_subplot(1, 1 + planar, 1), path)
    if planar:
        names = [*json.loads(point.attrs["populations"]), *map(str, path)]
        x, y = list(dict.fromkeys(names))[:2]
        ax = figure.add_subplot(1, 2, 2)
        ax.plot(path[x], path[y], color="0.55", linewidth=0.6)
        ax.plot(path[x][0], path[y][0], "o", color="0.2", markerfacecolor="white", label="start")
        attractor = Regime(int(point.attractor))
        colour, label = style.COLOURS[attractor], attractor.name.lower().replace("_", " ")
        if attractor == Regime.SINK:
            end = point.state_mean.sel(state=[x, y]).values
            ax.plot(*end, "o", color=colour, markeredgecolor="0.2", label=label)
        elif np.isfinite(period := float(point.period)):
            (time,) = path.dims
            last = path.sel({time: slice(float(path[time][-1]) - 1.02 * period, None)})
            ax.plot(last[x], last[y], color=colour, linewidth=2, label="last period shown")
        ax.set(xlabel=style.state_label(point, x), ylabel=style.state_label(point, y))
        ax.legend(frameon=False)
    return figure
