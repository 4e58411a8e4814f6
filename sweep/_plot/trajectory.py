"""Pictures of one trajectory."""

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep._codes import Regime
from sweep._cube.schema import PATH_NAMES
from sweep._plot import style, words
from sweep._plot.look import Look
from sweep._plot.page import Page
from sweep._plot.panel import panel_of

_MOST_IN_LEGEND = 8
_DECADES_SHOWN = 30
_PATHS_SHOWN, _BAND = 3, (0.05, 0.5, 0.95)


def stroke(count: int, discrete: bool, width: float) -> dict[str, Any]:
    """A line, or a dot for each iterate, since a discrete model is nowhere between them."""
    if not discrete:
        return {"linewidth": width}
    size = float(np.clip(35 / np.sqrt(count), 1.2, 3.5))
    return {"linestyle": "none", "marker": "o", "markersize": size, "markeredgewidth": 0}


def times_in(path: xr.Dataset) -> list[str]:
    """The dimensions other than that of sample paths. A trajectory has one."""
    return [str(dim) for dim in path.dims if dim not in PATH_NAMES]


def jumps_in(path: xr.Dataset) -> np.ndarray:
    """The samples that come first after a reset."""
    times = path[times_in(path)[0]].values
    first = np.unique(np.searchsorted(times, path.attrs.get("reset_times", ())))
    return first[(first > 0) & (first < len(times))]


def draw_line(ax: Axes, values: Any, jumps: np.ndarray, **how: Any) -> list[Line2D]:
    """`values` is (axis, time). The line breaks at each jump, which is dotted."""
    values = np.asarray(values, float)
    if len(jumps):
        ends = [values[:, jumps - 1], values[:, jumps], np.nan * values[:, jumps]]
        dotted = np.stack(ends, axis=-1).reshape(len(values), -1)
        ax.plot(*dotted, ":", color=how["color"], linewidth=0.7 * how["linewidth"])
    return ax.plot(*np.insert(values, jumps, np.nan, axis=1), **how)


def draw_series(ax: Axes, path: xr.Dataset, look: Look) -> None:
    """Every state against time. Of many sample paths, a few, with their median and a band."""
    (time,), discrete = times_in(path), style.is_discrete(path)
    lines: list[Artist] = []
    shown = []
    for name, colour in zip(map(str, path), style.line_colours(len(path), look), strict=True):
        how = stroke(path.sizes[time], discrete, 1)
        colour, label = look.colors.get(name, colour), look.label(name)
        rows = np.atleast_2d(path[name].transpose(..., time).values)
        if len(rows) > 1:
            rows = _draw_spread(ax, path[time].values, rows, colour)
            how = {"linewidth": 1.6}
        lines += draw_line(
            ax, [path[time], rows[0]], jumps_in(path), color=colour, label=label, **how
        )
        shown.append(rows)
    if len(shown[0]) > 1:
        lines += [
            Line2D([], [], color="0.3", linewidth=1.6, label="median"),
            Patch(color="0.3", alpha=0.2, linewidth=0, label="90% of paths"),
            Line2D([], [], color="0.3", linewidth=0.5, label="single paths"),
        ]
    values = np.concatenate(shown)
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


def _draw_spread(ax: Axes, times: np.ndarray, paths: np.ndarray, colour: Any) -> np.ndarray:
    """The band and a few paths. Returns the median, and then the band's edges."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # if all have failed
        low, median, high = np.nanquantile(paths, _BAND, axis=0)
    ax.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(times, paths[:_PATHS_SHOWN].T, color=colour, linewidth=0.5, alpha=0.7)
    return np.stack([median, low, high])


def draw_fate(
    path: xr.Dataset,
    point: xr.Dataset,
    title: str,
    look: Look,
    waves: tuple[np.ndarray, np.ndarray] | None = None,
) -> Figure:
    """The time series and the phase plane, with the attractor that the cube records.

    `waves` is a dispersion relation: wavenumbers, and their growth rates.
    """
    count = 1 + (len(path) > 1) + (waves is not None)
    is_narrow = look.figsize is not None and look.figsize[0] < look.figsize[1]
    page = Page(None, look, (1.5 + 4 * count, 3.9), count, 1 if is_narrow else count)
    draw_series(page.axes[0], path, look)
    if len(path) > 1:
        _draw_plane(page.axes[1], path, point, look)
    if waves is not None:
        _draw_dispersion(page.axes[-1], *waves)
    for ax in page.axes:
        page.name(ax)
    return page.finish(words.plain(title))


def _draw_dispersion(ax: Axes, wavenumbers: np.ndarray, growth: np.ndarray) -> None:
    """Short waves decay without bound, so only the part around the peaks is shown."""
    peaks = (growth[1:-1] > growth[:-2]) & (growth[1:-1] > growth[2:])
    reach = 2.5 * np.abs([growth[0], growth.max(), *growth[1:-1][peaks][:1]]).max()
    last = min(np.flatnonzero(growth >= -reach).max() + 2, len(growth))
    first = int(np.argmax(np.abs(growth - growth[0]) > 0.01 * reach))
    k, growth = wavenumbers[first:last], growth[first:last]
    ax.plot(k, growth, color="0.15", linewidth=1.2)
    ax.fill_between(k, 0, np.maximum(growth, 0), color="#7b3294", alpha=0.4, linewidth=0)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.set(xscale="log", xlabel="wavenumber", ylabel="growth rate")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if k[-1] > 100 * k[0] else (1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _draw_plane(ax: Axes, path: xr.Dataset, point: xr.Dataset, look: Look) -> None:
    names = [*json.loads(point.attrs["populations"]), *map(str, path)]
    x, y = list(dict.fromkeys(names))[:2]
    (time,), discrete = path.dims, style.is_discrete(path)
    draw_line(
        ax,
        [path[x], path[y]],
        jumps_in(path),
        color="0.55",
        **stroke(path.sizes[time], discrete, 0.6),
    )
    ax.plot(path[x][0], path[y][0], "o", color="0.2", markerfacecolor="white", label="start")
    attractor = Regime(int(point.attractor))
    colour, label = style.regime_colour(attractor, look), style.regime_label(attractor, look)
    if attractor == Regime.SINK:
        end = point.state_mean.sel(state=[x, y]).values
        ax.plot(*end, "o", color=colour, markeredgecolor="0.2", label=label)
    elif np.isfinite(period := float(point.period)):
        last = path.sel({time: slice(float(path[time][-1]) - 1.02 * period, None)})
        draw_line(
            ax,
            [last[x], last[y]],
            jumps_in(last),
            color=colour,
            label="last period shown",
            **stroke(1, discrete, 2),
        )
    ax.set(xlabel=style.state_label(point, x, look), ylabel=style.state_label(point, y, look))
    panel_of(ax).add_keys(ax.get_legend_handles_labels()[0], look.legend)
