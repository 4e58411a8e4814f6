"""Panels for a cube with two axes. The first axis runs across."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, NoNorm
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.transforms import IdentityTransform

from sweep._cube.schema import axis_dimensions
from sweep._plot import scales, style
from sweep._plot.look import Look
from sweep._plot.panel import panel_of
from sweep._plot.quantities import Quantity

_MOST_LISTED, _MOST_TICKS = 10, 6
_FINE, _FINEST = 1200, 6000
"""The pixels along an uneven axis in a PDF: enough to place its edges, and the most."""


def draw_regimes(
    ax: Axes, cube: xr.Dataset, number: np.ndarray, colours: list[str], look: Look
) -> None:
    _cells(ax, cube, number, look, cmap=ListedColormap(colours), norm=NoNorm())


def draw_values(
    axes: Sequence[Axes], cube: xr.Dataset, quantity: Quantity, look: Look
) -> scales.Scale:
    """A figure of the attractor, on one colour scale. Several `axes` take a facet each."""
    scale = scales.scale_of(cube, quantity, look)
    for ax, values in zip(axes, scale.values.reshape(-1, *scale.values.shape[-2:]), strict=True):
        image = _cells(ax, cube, values, look, cmap=scale.colours, norm=scale.norm)
    scale.add_bar(image, axes, look)
    return scale


def draw_boundaries(ax: Axes, cube: xr.Dataset, number: np.ndarray) -> list[Line2D]:
    """Lines between the classes of a map. Returns what the legend must add."""
    across, up = (cube[dim].values for dim in cube.regime.dims[-2:])
    if len(present := np.unique(number)) < 2:
        return []
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the map's limits stand
    for k in present:
        ax.contour(across, up, 1.0 * (k == number.T), [0.5], colors="0.1", linewidths=0.8)
    return [Line2D([], [], color="0.1", linewidth=0.8, label="regime boundary, with no noise")]


def draw_threshold(ax: Axes, cube: xr.Dataset, values: np.ndarray) -> list[Line2D]:
    """Where R0 is 1. Returns what the legend must add."""
    if not ((values > 1).any() and (values < 1).any()):
        return []
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())  # the map's limits stand
    across, up = (cube[dim].values for dim in cube.regime.dims[-2:])
    ax.contour(across, up, values.T, [1], colors="0.1", linewidths=1.0)
    return [Line2D([], [], color="0.1", linewidth=1.0, label="R₀ = 1")]


def label_axes(ax: Axes, cube: xr.Dataset, look: Look) -> tuple[np.ndarray, np.ndarray]:
    """Name both axes, and return the values along them."""
    across, up = map(str, cube.regime.dims[-2:])
    ax.set(xlabel=style.axis_label(cube, across, look), ylabel=style.axis_label(cube, up, look))
    return cube[across].values, cube[up].values


def _cells(ax: Axes, cube: xr.Dataset, values: np.ndarray, look: Look, **colouring: Any) -> Any:
    across, up = label_axes(ax, cube, look)
    axis_of = {dim: axis for axis, dim in axis_dimensions(cube.attrs).items()}
    panel_of(ax).plane = tuple(axis_of.get(str(dim), str(dim)) for dim in cube.regime.dims[-2:])
    x, y = _edges(ax.xaxis, across), _edges(ax.yaxis, up)
    if style.is_even(x) and style.is_even(y) and ax.get_xscale() == ax.get_yscale() == "linear":
        extent = (x[0], x[-1], y[0], y[-1])
        return ax.imshow(
            values.T,
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="none",  # so that a PDF or an SVG holds a pixel for each cell
            interpolation_stage="data",
            **colouring,
        )
    mesh = _Mesh(np.stack(np.meshgrid(x, y), axis=-1), antialiased=False, **colouring)
    mesh.set(array=np.ma.masked_invalid(values.T), edgecolor="none", snap=True, zorder=0)
    ax.add_collection(mesh, autolim=False)
    ax.update_datalim([(x[0], y[0]), (x[-1], y[-1])])
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return mesh


class _Mesh(QuadMesh):
    """Uneven cells. In a PDF or an SVG they are an image that loses none, at any dpi."""

    def draw(self, renderer: Any) -> None:
        if not (renderer.option_scale_image() and self.get_visible()):
            return super().draw(renderer)
        corners, to_page = np.asarray(self.get_coordinates()), self.get_transform().transform
        x, y = to_page(corners[0])[:, 0], to_page(corners[:, 0])[:, 1]
        image = AxesImage(self.axes, interpolation="none", origin="lower")  # type: ignore[arg-type]
        image.set(figure=self.figure, transform=IdentityTransform(), clip_box=self.get_clip_box())
        colours = self.to_rgba(self.get_array(), self.get_alpha(), bytes=True)  # type: ignore[arg-type]
        image.set_data(colours[_pixels(y)][:, _pixels(x)])
        image.get_extent = lambda: (x[0], x[-1], y[0], y[-1])  # type: ignore[method-assign]
        image.draw(renderer)


def _pixels(edges: np.ndarray) -> np.ndarray:
    """The cell that each pixel of a row shows, with a pixel for the narrowest."""
    shares = (edges - edges[0]) / (edges[-1] - edges[0])
    if style.is_even(shares):
        return np.arange(len(edges) - 1)
    needed = 1 / max(np.diff(shares).min(), 1 / _FINEST)
    count = max(int(np.ceil(needed)), _FINE, len(edges))
    return np.searchsorted(shares, (np.arange(count) + 0.5) / count) - 1


def _edges(axis: Any, values: np.ndarray) -> np.ndarray:
    """The cells' boundaries. Sets the scale of `axis` to suit."""
    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")
    if style.is_geometric(values):
        set_scale("log")
        return np.exp(_midpoints(np.log(values)))
    edges = _midpoints(values)
    listed = len(values) <= _MOST_LISTED and not style.is_even(values) and np.diff(values).all()
    if listed:
        # Equal cells, or [0, 0.1, 1, 100] would show one value. Lines still take true coordinates.
        knots = np.insert(edges, np.arange(1, len(edges)), values)
        places = np.arange(len(knots))
        forward = partial(np.interp, xp=knots, fp=places)
        back = partial(np.interp, xp=places, fp=knots)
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
