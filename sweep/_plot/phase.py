"""Phase portraits."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from sweep._plot import style
from sweep._plot.bifurcations import legend_beside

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
_NEARBY = 4
"""Equilibria are kept in view if they lie within this many sizes of the trajectories."""
_ESCAPED = 1e3


def window(paths: Sequence[np.ndarray], rests: np.ndarray) -> np.ndarray:
    """(state, 2): limits that hold the trajectories, and the equilibria near them."""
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
    ax: Axes, field: Callable[[np.ndarray], np.ndarray], limits: np.ndarray, names: Sequence[str]
) -> None:
    """Arrows and nullclines. `field` maps rows of states to rows of derivatives."""
    x, y = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in limits))
    flow = field(np.column_stack([x.ravel(), y.ravel()])).T.reshape(2, *x.shape)
    widths = np.ptp(limits, axis=1)[:, None, None]
    few = (slice(_ARROW_EVERY // 2, None, _ARROW_EVERY),) * 2
    with np.errstate(all="ignore"):
        u, v = np.ma.masked_invalid(flow / np.hypot(*(flow / widths)))
    ax.quiver(x[few], y[few], u[few], v[few], color="0.75", angles="xy", scale_units="xy", scale=28)
    for name, rate, colour in zip(names, flow, style.LINES, strict=False):
        if np.any(rate > 0) and np.any(rate < 0):
            ax.contour(x, y, np.ma.masked_invalid(rate), [0], colors=colour, linewidths=1.3)
            ax.plot([], [], color=colour, label=style.plain(f"d{name}/dt = 0"))


def draw_orbits(
    ax: Axes,
    paths: Sequence[np.ndarray],
    rests: np.ndarray,
    types: Sequence[str],
    limits: np.ndarray,
    labels: Sequence[str],
) -> None:
    """Trajectories as (state, time), and equilibria as (equilibrium, state)."""
    for path in paths:
        ax.plot(*path, color="0.25", linewidth=0.7, label="trajectory")
        ax.plot(*path[:, :1], ".", color="0.25", label="start")
    inside = np.all((rests >= limits[:, 0]) & (rests <= limits[:, 1]), axis=1)
    for kind, (marker, fill) in _MARKS.items():
        if len(chosen := rests[inside & (np.array(types, str) == kind)]):
            ax.plot(*chosen.T, marker, color="black", mfc=fill, label=kind, zorder=5)
    for letter, ends, label in zip("xyz", limits, labels, strict=False):
        ax.set(**{f"{letter}lim": tuple(ends), f"{letter}label": label})
    legend_beside(ax)
