"""The picture of a cube of points: a scatter over the parameters that vary."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from sweep._cube.schema import POINT, axis_dimensions
from sweep._errors import InputError
from sweep._plot import quantities, scales, slices, style
from sweep._plot.look import Look
from sweep._plot.page import Page
from sweep._plot.quantities import Quantity

_MOST_POINTS = 100_000
"""More would only hide each other."""
_MOST_PAIRED = 4
_INK = 22_000
"""The square points that a panel's markers share."""
_REGIME = Quantity("regime")
View = tuple[str, str | None, Quantity]
"""What runs across, what runs up (None for the panel's own value) and what is shown."""


def draw_points(cube: xr.Dataset, panel: Quantity | None, ax: Axes | None, look: Look) -> Figure:
    total = cube.sizes[POINT]
    # Shuffled, or the last rows of a sorted table would be painted over the first.
    shown = np.random.default_rng(0).permutation(total)[:_MOST_POINTS]
    unused = {"state_min", "state_max", "steps", "reason", "share", "maxima"}
    unused -= set(panel.variables if panel else ())
    cube = cube.drop_vars(quantities.stored(cube, *unused)).compute().isel({POINT: shown})
    swept = [name for name in axis_dimensions(cube.attrs).values() if name in cube.coords]
    varying = [name for name in swept if np.ptp(cube[name].values)] or swept[:1] or [POINT]
    if panel and panel.kind == "maxima" and len(varying) > 1:
        raise InputError("An orbit diagram needs points that vary one parameter. Draw peaks.")
    classes, views = style.classes_of(cube, look), _views(cube, varying[:_MOST_PAIRED], panel)

    page = Page.grid(ax, look, len(views))
    for each, view in zip(page.axes, views, strict=False):
        page.name(each, *_draw(each, cube, view, classes, look))
    title = [slices.title(cube, look)]
    title += [f"{len(shown):,} of {total:,} points"] * (len(shown) < total)
    title += [f"{_MOST_PAIRED} of {len(varying)} parameters"] * (len(varying) > _MOST_PAIRED)
    has_classes = views[0][2] == _REGIME or views[0][1] is None
    return page.finish(", ".join(title), classes.handles() if has_classes else [])


def _views(cube: xr.Dataset, varying: list[str], panel: Quantity | None) -> list[View]:
    if len(varying) > 2:
        return [(*pair, panel or _REGIME) for pair in itertools.combinations(varying, 2)]
    figures = quantities.usual(cube, 2)
    if len(varying) == 1:
        return [(varying[0], None, each) for each in ([panel] if panel else figures)]
    return [(varying[0], varying[1], each) for each in ([panel] if panel else [_REGIME, *figures])]


def _draw(
    ax: Axes, cube: xr.Dataset, view: View, classes: style.Classes, look: Look
) -> tuple[str, str]:
    """Returns the panel's title and its note."""
    across, up, quantity = view
    x = cube[across].values
    ax.set(xlabel=style.axis_label(cube, across, look), xscale=_scale(x))
    size = float(np.clip(_INK / len(x), 1, 40)) * min(ax.bbox.width / ax.figure.dpi / 3, 1) ** 2
    dots: dict[str, Any] = {"s": size, "linewidths": 0, "rasterized": len(x) > 2000}
    colours = to_rgba_array(classes.colours)[classes.number]
    title = quantities.title(cube, quantity, look)
    if up is None:
        if quantity == _REGIME:
            present, rank = np.unique(classes.number, return_inverse=True)
            ax.scatter(x, rank, c=colours, **dots)
            ax.set_yticks(range(len(present)), [classes.labels[i] for i in present])
        else:
            heights = quantities.values(cube, quantity).reshape(len(x), -1)
            each = heights.shape[1]
            ax.scatter(x.repeat(each), heights.ravel(), c=colours.repeat(each, axis=0), **dots)
            ax.set_ylabel(title)
            look.limit_heights(ax)
        return "", ""
    y = cube[up].values
    ax.set(ylabel=style.axis_label(cube, up, look), yscale=_scale(y))
    if quantity == _REGIME:
        ax.scatter(x, y, c=colours, **dots)
        return title, ""
    scale = scales.scale_of(cube, quantity, look)
    known = np.isfinite(scale.values)
    ax.scatter(x[~known], y[~known], color="0.85", **dots)
    values = scale.values[known]
    image = ax.scatter(x[known], y[known], c=values, cmap=scale.colours, norm=scale.norm, **dots)
    scale.add_bar(image, [ax], look)
    return title, scale.note


def _scale(values: np.ndarray) -> str:
    """Logarithmic if the values lie nearer the middle of their range on that scale."""
    if values.min() <= 0 or not style.spans_decades(values):
        return "linear"
    linear, log = (
        abs((np.median(v) - v.min()) / np.ptp(v) - 0.5) for v in (values, np.log(values))
    )
    return "log" if log < linear else "linear"
