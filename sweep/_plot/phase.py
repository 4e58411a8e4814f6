"""Phase portraits."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet

from sweep._plot import style, words
from sweep._plot.look import Look
from sweep._plot.trajectory import draw_line, jumps_in, stroke

_MARKS = {
    "stable node": ("o", "black"),
    "stable focus": ("D", "black"),
    "unstable node": ("o", "white"),
    "unstable focus": ("D", "white"),
    "saddle": ("X", "white"),
    "saddle-focus": ("P", "white"),
    "nonhyperbolic": ("s", "0.6"),
}
_GRID, _ARROW_EVERY, _MARGIN = 240, 12, 0.06
_ARROWS = 28
"""So many arrows, end to end, would cross the panel."""
_NEARBY = 4
"""Equilibria are kept in view if they lie within this many sizes of the trajectories."""
_ESCAPED = 1e3


def window(trajectories: Sequence[xr.Dataset], rests: np.ndarray) -> np.ndarray:
    """(state, 2): limits that hold the trajectories, and the equilibria near them."""
    paths = [path.to_dataarray().values for path in trajectories]
    seen = np.hstack(paths).T
    known = np.abs(np.vstack([rests, *(path[:, 0] for path in paths)])).max() or 1.0
    seen = seen[np.all(np.abs(seen) <= _ESCAPED * known, axis=1)]
    size = np.abs(seen).max(axis=0)
    size = np.where(size > 0, size, known)
    seen = np.vstack([seen, rests[np.all(np.abs(rests) <= _NEARBY * size, axis=1)]])
    low, high = seen.min(axis=0), seen.max(axis=0)
    margin = np.where(high - low > size / _ESCAPED, _MARGIN * (high - low), size / 2)
    return np.column_stack([low - margin, high + margin])


def draw_flow(
    ax: Axes,
    field: Callable[[np.ndarray], np.ndarray],
    limits: np.ndarray,
    names: Sequence[str],
    look: Look,
) -> None:
    """Arrows and nullclines. `field` maps rows of states to rows of derivatives."""
    # Evenly over the page, since a map underneath may have a logarithmic axis.
    scales = [axis.get_transform() for axis in (ax.xaxis, ax.yaxis)]
    places = [
        scale.inverted().transform(np.linspace(low, high, _GRID))
        for scale, ends in zip(scales, limits, strict=True)
        for low, high in [scale.transform(ends)]
    ]
    x, y = np.meshgrid(*places)
    flow = field(np.column_stack([x.ravel(), y.ravel()])).T.reshape(2, *x.shape)
    widths = _GRID * np.abs(np.meshgrid(*map(np.gradient, places)))
    few = (slice(_ARROW_EVERY // 2, None, _ARROW_EVERY),) * 2
    with np.errstate(all="ignore"):
        u, v = np.ma.masked_invalid(flow / np.hypot(*(flow / widths)))
    shade = "0.4" if ax.has_data() else "0.75"
    u, v = u / _ARROWS, v / _ARROWS
    ax.quiver(x[few], y[few], u[few], v[few], color=shade, angles="xy", scale_units="xy", scale=1)
    for name, rate, usual in zip(names, flow, style.LINES, strict=False):
        colour = look.colors.get(name, usual)
        if np.any(rate > 0) and np.any(rate < 0):
            ax.contour(x, y, np.ma.masked_invalid(rate), [0], colors=colour, linewidths=1.3)
            ax.plot([], [], color=colour, label=words.plain(f"d{name}/dt = 0"))


def draw_orbits(ax: Axes, paths: Sequence[xr.Dataset], discrete: bool, look: Look) -> None:
    usual = [look.colors.get("trajectory", "0.25")] * len(paths)
    colours = style.line_colours(len(paths), look) if look.cmap else usual
    for path, colour in zip(paths, colours, strict=True):
        x = path.to_dataarray().values
        how = stroke(x.shape[1], discrete, 0.7)
        draw_line(ax, x, jumps_in(path), color=colour, label=look.label("trajectory"), **how)
        ax.plot(*x[:, :1], "+" if discrete else ".", color=colour, label=look.label("start"))


def set_off(ax: Axes, earlier: Sequence[Artist]) -> None:
    """A white edge for each new line, which may have the colour of the map under it."""
    edge = patheffects.withStroke(linewidth=2.4, foreground="white", alpha=0.8)
    for each in (*ax.lines, *(each for each in ax.collections if isinstance(each, ContourSet))):
        if each not in earlier:
            each.set_path_effects([edge])


def draw_equilibria(ax: Axes, rests: np.ndarray, types: Sequence[str], limits: np.ndarray) -> None:
    """`rests` is (equilibrium, state)."""
    inside = np.all((rests >= limits.min(axis=1)) & (rests <= limits.max(axis=1)), axis=1)
    for kind in dict.fromkeys([*_MARKS, *types]):
        marker, fill = _MARKS.get(kind, ("h", "0.6"))
        if len(chosen := rests[inside & (np.array(types, str) == kind)]):
            ax.plot(*chosen.T, marker, color="black", mfc=fill, label=kind, zorder=5)
