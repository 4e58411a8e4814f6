"""Panels for a cube with two axes. The first axis runs across."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm, NoNorm, Normalize

from sweep._plot import style

_MOST_TICKS = 12


def draw_regimes(ax: Axes, cube: xr.Dataset, number: np.ndarray, colours: list[str]) -> None:
    _cells(ax, cube, number, cmap=ListedColormap(colours), norm=NoNorm())


def draw_values(ax: Axes, cube: xr.Dataset, panel: str) -> None:
    """The period, the exponent, or a state's mean. Grey where there is none."""
    norm: Normalize
    if panel in cube.state.values:
        lost = cube.extinct.sel(state=panel)
        values = cube.state_mean.sel(state=panel).where(~lost).values
        title, colours = f"mean of {style.state_label(cube, panel)}", "viridis"
    else:
        values, title = cube[panel].values, panel
        colours = "magma" if panel == "period" else "RdBu_r"
    known = values[np.isfinite(values)]
    if panel == "exponent" and known.size:
        norm = CenteredNorm(halfrange=float(np.quantile(np.abs(known), 0.9)))
    elif style.spans_decades(known) and known.min() > 0:
        # Densities reach zero at a boundary, and those few cells would use up the scale.
        norm = LogNorm(np.quantile(known, 0.002), known.max())
    else:
        norm = Normalize(*(known.min(), known.max()) if known.size else (0, 1))
    image = _cells(
        ax, cube, values, cmap=colormaps[colours].with_extremes(bad=style.BLANK), norm=norm
    )
    if known.size:
        below, above = known.min() < norm.vmin, known.max() > norm.vmax
        extend = "both" if below and above else "min" if below else "max" if above else "neither"
        ax.figure.colorbar(image, ax=ax, extend=extend, pad=0.02)
    ax.set_title(title, loc="left")


def _cells(ax: Axes, cube: xr.Dataset, values: np.ndarray, **colouring: Any) -> Any:
    across, up = map(str, cube.regime.dims)
    x, y = _edges(ax.xaxis, cube[across].values), _edges(ax.yaxis, cube[up].values)
    ax.set(xlabel=style.axis_label(cube, across), ylabel=style.axis_label(cube, up))
    if all(np.allclose(np.diff(edges), edges[1] - edges[0], atol=0) for edges in (x, y)):
        extent = (x[0], x[-1], y[0], y[-1])
        return ax.imshow(
            values.T,
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="nearest",
            **colouring,
        )
    return ax.pcolormesh(x, y, values.T, rasterized=True, **colouring)


def _edges(axis: Any, values: np.ndarray) -> np.ndarray:
    """The cells' boundaries. Sets the scale of `axis` to suit."""
    if style.is_geometric(values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        return np.exp(_midpoints(np.log(values)))
    if len(values) <= _MOST_TICKS:
        axis.set_ticks(values, [f"{value:.3g}" for value in values])
    return _midpoints(values)


def _midpoints(values: np.ndarray) -> np.ndarray:
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
