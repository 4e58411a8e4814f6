"""Panels for a cube with one axis, which make a bifurcation diagram, or with none."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep._plot import style

_JUMP = 0.15
"""Neighbours further apart than this share of the range are not joined by a line."""
_FEW_POINTS = 60


def draw_along_axis(ax: Axes, cube: xr.Dataset, panel: str, classes: style.Classes) -> None:
    """A state's range over the attractor, or another figure, above a strip of regime colours."""
    dimension = str(cube.regime.dims[0])
    x = cube[dimension].values
    if panel in cube.state.values:
        state = cube.sel(state=panel)
        low, high = state.state_min.values, state.state_max.values
        curves, label = [low, high], style.state_label(cube, panel)
        for k in np.unique(classes.number):
            shown = (classes.number == k) & (high > low)
            ax.fill_between(
                x, low, high, where=shown.tolist(), color=classes.colours[k], alpha=0.3, lw=0
            )
        mean = np.where(high > low, state.state_mean.values, np.nan)
        ax.plot(*_broken(x, mean), color="0.2", linewidth=0.8, linestyle="--")
    elif panel == "regime":
        curves, label = [], ""
        ax.set_yticks([])
    else:
        curves, label = [cube[panel].values], panel
        if panel == "period" and style.spans_decades(curves[0]):
            ax.set_yscale("log")
    marker = "." if len(x) <= _FEW_POINTS else ","
    for curve in curves:
        ax.plot(*_broken(x, curve), color="0.1", linewidth=1.2, marker=marker)
    if style.is_geometric(x):
        ax.set_xscale("log")
    _strip(ax, x, classes, 0.04 if curves else 1.0)
    ax.margins(x=0, y=0.1)
    ax.set(xlabel=style.axis_label(cube, dimension), ylabel=label)


def _broken(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve, with gaps where it jumps from one attractor to another."""
    known = y[np.isfinite(y)]
    if len(x) <= _FEW_POINTS or not known.size:
        return x, y
    jumps = np.flatnonzero(np.abs(np.diff(y)) > _JUMP * np.ptp(known)) + 1
    return np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)


def _strip(ax: Axes, x: np.ndarray, classes: style.Classes, height: float) -> None:
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    starts = np.flatnonzero(np.diff(classes.number, prepend=-1))
    for first, last in zip(starts, [*starts[1:], len(x)], strict=True):
        colour = classes.colours[classes.number[first]]
        ax.axvspan(edges[first], edges[last], 0, height, color=colour, linewidth=0)


def draw_point(ax: Axes, cube: xr.Dataset, classes: style.Classes) -> None:
    """Each state's mean and range."""
    mean = cube.state_mean.values
    spread = np.abs([mean - cube.state_min.values, cube.state_max.values - mean])
    labels = [style.state_label(cube, name) for name in cube.state.values]
    colour = classes.colours[int(classes.number)]
    ax.bar(labels, np.nan_to_num(mean), yerr=np.nan_to_num(spread), color=colour, capsize=4)
    ax.set_ylabel("mean and range over the attractor")
