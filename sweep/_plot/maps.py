"""Panels for a cube with two axes. The first axis runs across."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, NoNorm

from sweep._plot import scales, style

_MOST_LISTED, _MOST_TICKS = 10, 6


def draw_regimes(ax: Axes, cube: xr.Dataset, number: np.ndarray, colours: list[str]) -> None:
    _cells(ax, cube, number, cmap=ListedColormap(colours), norm=NoNorm())


def draw_values(axes: Sequence[Axes], cube: xr.Dataset, panel: str) -> scales.Scale:
    """A figure of the attractor, on one colour scale. Several `axes` take a facet each."""
    scale = scales.scale_of(cube, panel)
    for ax, values in zip(axes, scale.values.reshape(-1, *scale.values.shape[-2:]), strict=True):
        image = _cells(ax, cube, values, cmap=scale.colours, norm=scale.norm)
    scale.add_bar(image, axes)
    return scale


def label_axes(ax: Axes, cube: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Name both axes, and return the values along them."""
    across, up = map(str, cube.regime.dims[-2:])
    ax.set(xlabel=style.axis_label(cube, across), ylabel=style.axis_label(cube, up))
    return cube[across].values, cube[up].values


def _cells(ax: Axes, cube: xr.Dataset, values: np.ndarray, **colouring: Any) -> Any:
    across, up = label_axes(ax, cube)
    x, y = _edges(ax.xaxis, across), _edges(ax.yaxis, up)
    if _is_even(x) and _is_even(y) and ax.get_xscale() == ax.get_yscale() == "linear":
        extent = (x[0], x[-1], y[0], y[-1])
        return ax.imshow(
            values.T,
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="nearest",
            interpolation_stage="data",
            **colouring,
        )
    return ax.pcolormesh(x, y, values.T, rasterized=True, **colouring)


def _is_even(values: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(values), values[1] - values[0], atol=0))


def _edges(axis: Any, values: np.ndarray) -> np.ndarray:
    """The cells' boundaries. Sets the scale of `axis` to suit."""
    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")
    if style.is_geometric(values):
        set_scale("log")
        return np.exp(_midpoints(np.log(values)))
    edges = _midpoints(values)
    listed = len(values) <= _MOST_LISTED and not _is_even(values) and np.diff(values).all()
    if listed:
        # Equal cells, or [0, 0.1, 1, 100] would show one value. Lines still take true coordinates.
        knots = np.insert(edges, np.arange(1, len(edges)), values)
        places = np.arange(len(knots))
        forward, back = (
            partial(np.interp, xp=knots, fp=places),
            partial(np.interp, xp=places, fp=knots),
        )
        set_scale("function", functions=(forward, back))
    if listed or len(values) <= _MOST_TICKS:
        digits = next(
            (n for n in range(3, 17) if len({f"{v:.{n}g}" for v in values}) == len(values)), 3
        )
        axis.set_ticks(values, [f"{value:.{digits}g}" for value in values])
    return edges


def _midpoints(values: np.ndarray) -> np.ndarray:
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
