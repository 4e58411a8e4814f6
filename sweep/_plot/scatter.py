"""The picture of a cube of points: a scatter over the parameters that vary."""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from sweep._cube.schema import POINT, axis_dimensions
from sweep._errors import unknown
from sweep._plot import scales, slices, style

_MOST_POINTS = 100_000
"""More would only hide each other."""
_MOST_PAIRED = 4
_INK = 22_000
"""The square points that a panel's markers share."""
_WIDTH, _HEIGHT = style.PANEL_INCHES


def draw_points(
    cube: xr.Dataset, panel: str | None = None, ax: Axes | None = None, managed: bool = True
) -> Figure:
    choices = ["regime", "period", "exponent", *["n_attractors"] * ("n_attractors" in cube)]
    if panel is not None and panel not in (choices := [*choices, *map(str, cube.state.values)]):
        raise unknown("panel", panel, choices)
    total = cube.sizes[POINT]
    # Shuffled, or the last rows of a sorted table would be painted over the first.
    shown = np.random.default_rng(0).permutation(total)[:_MOST_POINTS]
    unused = ["state_min", "state_max", "steps", "reason", "share"]
    cube = cube.drop_vars(unused, errors="ignore").compute().isel({POINT: shown})
    swept = [name for name in axis_dimensions(cube.attrs).values() if name in cube.coords]
    varying = [name for name in swept if np.ptp(cube[name].values)] or swept[:1] or [POINT]
    classes, views = style.classes_of(cube), _views(cube, varying[:_MOST_PAIRED], panel)

    if ax is not None:
        figure, axes = style.figure_of(ax), [ax]
    else:
        columns = 2 if len(views) == 4 else min(len(views), 3)
        rows = math.ceil(len(views) / columns)
        figure = style.new_figure((max(_WIDTH * columns, 5.6), _HEIGHT * rows + 0.5), managed)
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(views))]
        title = [slices.title(cube)]
        title += [f"{len(shown):,} of {total:,} points"] * (len(shown) < total)
        title += [f"{_MOST_PAIRED} of {len(varying)} parameters"] * (len(varying) > _MOST_PAIRED)
        figure.suptitle(", ".join(title))
    for each, (across, up, name) in zip(axes, views, strict=False):
        _draw(each, cube, across, up, name, classes)
    if views[0][2] == "regime" or views[0][1] is None:
        if ax is None:
            style.legend_below(figure, classes.handles())
        else:
            ax.legend(handles=classes.handles(), fontsize="small")
    return figure


def _views(
    cube: xr.Dataset, varying: list[str], panel: str | None
) -> list[tuple[str, str | None, str]]:
    """What runs across, what runs up (None for the panel's own value) and what is shown."""
    if len(varying) > 2:
        return [(*pair, panel or "regime") for pair in itertools.combinations(varying, 2)]
    figures = [*style.leading_states(cube, 2), *["period"] * bool(np.isfinite(cube.period).any())]
    if len(varying) == 1:
        return [(varying[0], None, name) for name in ([panel] if panel else figures)]
    return [(varying[0], varying[1], name) for name in ([panel] if panel else ["regime", *figures])]


def _draw(
    ax: Axes, cube: xr.Dataset, across: str, up: str | None, panel: str, classes: style.Classes
) -> None:
    x = cube[across].values
    ax.set(xlabel=style.axis_label(cube, across), xscale=_scale(x))
    size = float(np.clip(_INK / len(x), 1, 40))
    dots: dict[str, Any] = {"s": size, "linewidths": 0, "rasterized": len(x) > 2000}
    colours = to_rgba_array(classes.colours)[classes.number]
    if up is None:
        if panel == "regime":
            present, rank = np.unique(classes.number, return_inverse=True)
            ax.scatter(x, rank, c=colours, **dots)
            ax.set_yticks(range(len(present)), [classes.labels[i] for i in present])
        else:
            scale = scales.scale_of(cube, panel)
            is_state = panel in cube.state.values  # whose zeros, when extinct, belong in view
            y = cube.state_mean.sel(state=panel).values if is_state else scale.values
            ax.scatter(x, y, c=colours, **dots)
            ax.set_ylabel(scale.title)
        return
    y = cube[up].values
    ax.set(ylabel=style.axis_label(cube, up), yscale=_scale(y))
    if panel == "regime":
        ax.scatter(x, y, c=colours, **dots)
        ax.set_title("regime", loc="left")
        return
    scale = scales.scale_of(cube, panel)
    known = np.isfinite(scale.values)
    ax.scatter(x[~known], y[~known], color="0.85", **dots)
    values = scale.values[known]
    image = ax.scatter(x[known], y[known], c=values, cmap=scale.colours, norm=scale.norm, **dots)
    scale.add_bar(image, [ax])
    ax.set_title(scale.title, loc="left")
    if scale.blank:
        ax.set_title(f"grey: {scale.blank}", loc="right", fontsize="small", color="0.35")


def _scale(values: np.ndarray) -> str:
    """Logarithmic if the values lie nearer the middle of their range on that scale."""
    if values.min() <= 0 or not style.spans_decades(values):
        return "linear"
    linear, log = (
        abs((np.median(v) - v.min()) / np.ptp(v) - 0.5) for v in (values, np.log(values))
    )
    return "log" if log < linear else "linear"
