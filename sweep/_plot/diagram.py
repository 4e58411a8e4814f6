"""Panels for a cube with one axis, which make a bifurcation diagram, or with none."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sweep._codes import Regime
from sweep._plot import quantities, scales, style
from sweep._plot.look import Look
from sweep._plot.quantities import Quantity

_JUMP, _SUDDEN = 0.04, 3
"""Neighbours are not joined by a line if they are further apart than this share of the range, and
than this multiple of the steps beside theirs."""
_ROUNDING = 1e-4
_FEW_POINTS, _TOO_FEW_FOR_JUMPS = 60, 20
_MOST_VECTOR_DOTS, _MOST_EXPONENTS, _MOST_UPRIGHT = 5000, 7, 6
_CROWD = 32
_SAME_HEIGHT = 1e-3
"""A maximum within this share of the range from the top is drawn already, by the line there."""
_INK = "0.1"


def draw_along_axis(
    ax: Axes, cube: xr.Dataset, quantity: Quantity, classes: style.Classes, look: Look
) -> list[Line2D]:
    """A range over the attractor, or another figure, above a strip of regime colours.

    Returns what the legend must add.
    """
    dimension, kind = str(cube.regime.dims[0]), quantity.kind
    x, label, keys = cube[dimension].values, quantities.title(cube, quantity, look), []
    if kind in quantities.CLASSES:
        label = ""
        ax.set_yticks([])
    elif kind == "mean":
        label = style.state_label(cube, quantity.of, look)
        keys = _draw_range(ax, x, cube, quantity, classes, look)
    elif kind == "maxima":
        if (dots := _dots_label(cube)) != "maxima":
            label = f"{style.state_label(cube, quantity.of, look)}, {dots}"
        _draw_orbits(ax, x, _orbits(cube, quantity), look.colors.get(quantity.of, _INK))
    elif kind == "spectrum" and not quantity.of:
        label = look.labels.get(kind, "Lyapunov exponents")
        spectrum = quantities.array(cube, "spectrum").T[:_MOST_EXPONENTS]
        for curve, colour in zip(spectrum, style.line_colours(len(spectrum), look), strict=True):
            _draw_curves(ax, x, [curve], colour)
    elif scales.is_count(cube, quantity):
        _draw_counts(ax, x, quantities.values(cube, quantity), kind)
    else:
        curve = quantities.values(cube, quantity)
        if kind in ("period", "transient_min") and style.spans_decades(curve):
            ax.set_yscale("log")
        _draw_curves(ax, x, [curve], _INK)
    if kind in ("spectrum", "lyapunov", "turing", "turing_growth", "R0"):
        ax.axhline(1 if kind == "R0" else 0, color="0.6", linewidth=0.6, zorder=1)
    if style.is_geometric(x):
        ax.set_xscale("log")
    _strip(ax, x, classes, 0.04 if label else 1.0)
    ax.margins(x=0, y=0.1)
    ax.set(xlabel=style.axis_label(cube, dimension, look), ylabel=label)
    if label:
        look.limit_heights(ax)
    return keys


def _draw_range(
    ax: Axes, x: np.ndarray, cube: xr.Dataset, mean: Quantity, classes: style.Classes, look: Look
) -> list[Line2D]:
    """The extremes and the mean. Where the orbit has more to show, also the orbit diagram."""
    low, high = (quantities.values(cube, mean.sibling(end)) for end in ("min", "max"))
    ink, swings, dots = look.colors.get(mean.of, _INK), high > low, None
    if not mean.is_output and quantities.stored(cube, "maxima"):
        dots = _orbits(cube, mean)
        gaps = np.nan_to_num(high[:, None] - dots)
        if style.is_discrete(cube):
            _draw_orbits(ax, x, dots, ink)
            return []
        below = gaps > _SAME_HEIGHT * np.nan_to_num(high - low)[:, None]
        if not (below[swings].any() or _dots_label(cube) != "maxima"):
            dots = None
    for k in np.unique(classes.number):
        shown, alpha = (classes.number == k) & swings, 0.3 if dots is None else 0.12
        ax.fill_between(
            x, low, high, where=shown.tolist(), color=classes.colours[k], alpha=alpha, lw=0
        )
    if dots is not None:
        _draw_curves(ax, x, [low, high], "0.55", 0.6)
        _draw_orbits(ax, x, dots, ink)
        return [
            Line2D([], [], color=_INK, ls="", marker=".", markersize=4, label=_dots_label(cube)),
            Line2D([], [], color="0.55", linewidth=0.6, label="range"),
        ]
    middle = np.where(swings, quantities.values(cube, mean), np.nan)
    ax.plot(*_broken(x, middle), color="0.2", linewidth=0.8, linestyle="--")
    _draw_curves(ax, x, [low, high], ink)
    return [
        Line2D([], [], color=_INK, linewidth=1.2, label="extremes"),
        Line2D([], [], color="0.2", linewidth=0.8, linestyle="--", label="mean"),
    ] * bool(swings.any())


def _is_sampled(cube: xr.Dataset) -> bool:
    """Whether the dots are stroboscopic samples, which unlike maxima miss the top of a cycle."""
    low, high, dots = (
        quantities.array(cube, name) for name in ("state_min", "state_max", "maxima")
    )
    gaps = high - np.max(dots, axis=-1, where=np.isfinite(dots), initial=-np.inf)
    known = np.isfinite(gaps) & (high > low)
    missed = np.any(known & (gaps > _SAME_HEIGHT * (high - low)), axis=-1)
    cycles = known.any(axis=-1) & np.isfinite(cube.period.values)
    return bool(cycles.any() and missed[cycles].mean() > 0.5)


def _dots_label(cube: xr.Dataset) -> str:
    if style.is_discrete(cube):
        return "iterates"
    if quantities.stored(cube, "resets") and quantities.array(cube, "resets").any():
        return "after each reset"
    return "once a forcing period" if _is_sampled(cube) else "maxima"


def _orbits(cube: xr.Dataset, state: Quantity) -> np.ndarray:
    """(value, dot): the maxima, and the level of a state that is at rest."""
    dots = quantities.values(cube, state.sibling("maxima")).astype(float)
    low, high = (quantities.values(cube, state.sibling(end)) for end in ("min", "max"))
    at_rest = np.isnan(dots).all(axis=1) & (low == high)
    dots[at_rest, 0] = high[at_rest]
    dots[cube.regime.values == Regime.PENDING] = np.nan
    return dots


def _draw_orbits(ax: Axes, x: np.ndarray, dots: np.ndarray, colour: str) -> None:
    known = np.isfinite(dots)
    across, size = np.broadcast_to(x[:, None], dots.shape), np.clip(20 / np.sqrt(len(x)), 0.6, 3)
    many = bool(known.sum() > _MOST_VECTOR_DOTS)
    # Finer where they crowd, or chaos would be a solid block.
    is_crowded = known.sum(axis=1, keepdims=True) > _CROWD
    for part, ms in ((known & ~is_crowded, size), (known & is_crowded, 0.55 * size)):
        ax.plot(across[part], dots[part], "o", color=colour, ms=ms, mew=0, rasterized=many)


def _draw_counts(ax: Axes, x: np.ndarray, counts: np.ndarray, kind: str) -> None:
    if kind in ("n_attractors", "survivors"):
        ax.step(x, counts, where="mid", color=_INK, linewidth=1.2)
    else:  # a line would hide the narrow windows in chaos behind its risers
        ax.plot(x, counts, ".", color=_INK, markersize=3)
    top = np.nanmax(counts, initial=1)
    ax.set_ylim(-max(0.3, 0.08 * top), top + max(0.3, 0.05 * top))
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _draw_curves(
    ax: Axes, x: np.ndarray, curves: list[np.ndarray], colour: str, width: float = 1.2
) -> None:
    for curve in curves:
        across, up = _broken(x, curve)
        # A point with no neighbour to join would not be drawn at all.
        gaps = np.pad(np.isnan(up), 1, constant_values=True)
        dots = ((gaps[:-2] & gaps[2:]) | (len(x) <= _FEW_POINTS)).tolist()
        ax.plot(across, up, color=colour, lw=width, marker=".", ms=2.5 * width, markevery=dots)
    known = np.array(curves)[np.isfinite(curves)]
    is_flat = known.size and 0 < np.ptp(known) < _ROUNDING * (size := np.abs(known).max())
    if is_flat:  # a constant, whose solver error would otherwise fill the panel
        ax.update_datalim([(x[0], known[0] - size / 12), (x[0], known[0] + size / 12)])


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


def draw_point(ax: Axes, cube: xr.Dataset, classes: style.Classes, look: Look) -> str:
    """Each state's mean and range. Returns a title."""
    mean = cube.state_mean.values
    spread = np.abs([mean - cube.state_min.values, cube.state_max.values - mean])
    labels = [style.state_label(cube, name, look) for name in style.states_of(cube)]
    colour, many = classes.colours[int(classes.number)], len(labels) > _MOST_UPRIGHT
    places, heights = np.arange(len(labels)), np.nan_to_num(mean)
    ax.bar(places, heights, yerr=np.nan_to_num(spread), color=colour, capsize=1 if many else 4)
    ax.set_xticks(places, labels, rotation=90 * many)
    ax.set_ylabel("mean and range over the attractor")
    look.limit_heights(ax)
    notes = [f"period {float(cube.period):.5g}"] * bool(np.isfinite(cube.period))
    if "n_attractors" in cube and cube.n_attractors >= 0:
        notes.append(f"attractors found: {int(cube.n_attractors)}")
    alive = quantities.values(cube, Quantity("survivors"))
    if style.is_community(cube) and np.isfinite(alive):
        notes.append(f"survivors: {alive:g} of {len(style.populations_of(cube))}")
    return ", ".join(notes)
