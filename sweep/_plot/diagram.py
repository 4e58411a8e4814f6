"""Panels for a cube with one axis, which make a bifurcation diagram, or with none."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep._plot import style

_JUMP, _SUDDEN = 0.04, 3
"""Neighbours are not joined by a line if they are further apart than this share of the range, and
than this multiple of the steps beside theirs."""
_ROUNDING = 1e-4
_FEW_POINTS, _TOO_FEW_FOR_JUMPS = 60, 20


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
    elif panel in ("regime", "basins"):
        curves, label = [], ""
        ax.set_yticks([])
    elif panel == "n_attractors":
        curves, label = [], "attractors found"
        found = cube.n_attractors.where(cube.n_attractors >= 0).values
        ax.step(x, found, where="mid", color="0.1", linewidth=1.2)
        ax.set_ylim(-0.3, np.nanmax(found, initial=1) + 0.3)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        curves, label = [cube[panel].values], panel
        if panel == "period" and style.spans_decades(curves[0]):
            ax.set_yscale("log")
    for curve in curves:
        across, up = _broken(x, curve)
        # A point with no neighbour to join would not be drawn at all.
        gaps = np.pad(np.isnan(up), 1, constant_values=True)
        dots = ((gaps[:-2] & gaps[2:]) | (len(x) <= _FEW_POINTS)).tolist()
        ax.plot(across, up, color="0.1", linewidth=1.2, marker=".", markersize=3, markevery=dots)
    known = np.array(curves)[np.isfinite(curves)]
    if known.size and 0 < np.ptp(known) < _ROUNDING * (size := np.abs(known).max()):
        # A constant, whose solver error would otherwise fill the panel.
        ax.set_ylim(known[0] - size / 10, known[0] + size / 10)
    if style.is_geometric(x):
        ax.set_xscale("log")
    _strip(ax, x, classes, 0.04 if label else 1.0)
    ax.margins(x=0, y=0.1)
    ax.set(xlabel=style.axis_label(cube, dimension), ylabel=label)


def line_keys(cube: xr.Dataset) -> list[Line2D]:
    """Legend entries for a state's panel, if anything there oscillates."""
    if not (cube.state_max.values > cube.state_min.values).any():
        return []
    return [
        Line2D([], [], color="0.1", linewidth=1.2, label="extremes"),
        Line2D([], [], color="0.2", linewidth=0.8, linestyle="--", label="mean"),
    ]


def _broken(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve, with gaps where it jumps from one attractor to another."""
    known = y[np.isfinite(y)]
    if len(x) <= _TOO_FEW_FOR_JUMPS or not known.size:
        return x, y
    steps = np.pad(np.nan_to_num(np.abs(np.diff(y))), 1)
    sudden = steps[1:-1] > _SUDDEN * np.maximum(steps[:-2], steps[2:])
    reach = max(np.ptp(known), _ROUNDING * np.abs(known).max())
    jumps = np.flatnonzero(sudden & (steps[1:-1] > _JUMP * reach)) + 1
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
    notes = [f"period {float(cube.period):.5g}"] * bool(np.isfinite(cube.period))
    if "n_attractors" in cube and cube.n_attractors >= 0:
        notes.append(f"attractors found: {int(cube.n_attractors)}")
    ax.set_title(", ".join(notes), loc="left", fontsize="medium")
