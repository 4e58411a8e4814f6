"""Colour scales for the figures of a cube."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import (
    BoundaryNorm,
    CenteredNorm,
    Colormap,
    ListedColormap,
    LogNorm,
    Normalize,
    TwoSlopeNorm,
    to_rgb,
)

from sweep._plot import quantities, style
from sweep._plot.look import USUAL, Look
from sweep._plot.panel import panel_of
from sweep._plot.quantities import Quantity

_OUTLIERS = 0.01
"""The share of cells at each end that may lie off the scale. Beside a boundary, periods grow
without bound and densities reach zero, and those few cells would use it up."""
_WORTH_CUTTING = 0.15
"""An end is cut off only if those cells take this share of the scale."""
_CONSTANT = 1e-4
"""Values within this share of each other differ by solver error, which is not to be shown."""
_VISIBLE = 1e-4
"""A smaller share of grey cells cannot be seen, and needs no note."""
_SAMPLE = 100_000
_COUNTS = ("#ffffff", "#dbe9e4", "#7b3294", "#e66101", "#1b7837", "#000000")
_ORDERS = (
    *("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0050a0", "#d55e00"),
    *("#5d1a6b", "#a6d854", "#8c6d31", "#f4b6c2", "#00575a", "#b3a2e8"),
)
"""For 1, 2, 3... peaks or iterations, and then again in other shades. Their number is prime, so
that no doubling cascade meets a hue twice."""
_AT_REST, _BEYOND = "#d3ebff", "#000000"
_FEW_ORDERS, _MOST_ORDERS, _MOST_TICKS = 20, 240, 10
_NOISE = 0.02
"""Positive exponents below this share of the negative ones are errors about a true zero."""


class Scale(NamedTuple):
    values: np.ndarray
    colours: Colormap
    norm: Normalize
    title: str
    blank: str
    """What grey cells mean, if there are any."""
    counts: np.ndarray | None = None
    """The whole number that each colour stands for, if the scale is one of categories."""

    @property
    def note(self) -> str:
        return f"grey: {self.blank}" if self.blank else ""

    def add_bar(self, image: Any, axes: Sequence[Axes], look: Look) -> None:
        known = self.values[np.isfinite(self.values)]
        if not known.size or not look.colorbar:
            return
        below, above = known.min() < self.norm.vmin, known.max() > self.norm.vmax
        extend = "both" if below and above else "min" if below else "max" if above else "neither"
        if len(axes) == 1:
            bar = panel_of(axes[0]).add_bar(image, extend)
        else:
            bar = axes[0].figure.colorbar(image, ax=list(axes), extend=extend, pad=0.02, aspect=25)
            bar.set_label(self.title, size=(size := axes[0].xaxis.label.get_fontsize()))
            bar.ax.tick_params(labelsize=size)
        self._mark(bar)

    def _mark(self, bar: Colorbar) -> None:
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        if isinstance(self.norm, BoundaryNorm) and self.counts is not None:
            every = slice(None, None, -(-len(self.counts) // _MOST_TICKS))
            middles = self.norm.boundaries[:-1] + np.diff(self.norm.boundaries) / 2
            bar.set_ticks(list(middles[every]), labels=[f"{n:g}" for n in self.counts[every]])
            bar.minorticks_off()
        elif isinstance(self.norm, TwoSlopeNorm):
            ends = (self.norm.vmin, self.norm.vmax)
            middle, locator = self.norm.vcenter, ticker.MaxNLocator(3, steps=[1, 2, 5])
            halves = [locator.tick_values(middle, end) for end in ends]  # type: ignore[arg-type]
            bar.set_ticks(
                [
                    tick
                    for tick in np.unique(np.hstack([*halves, middle]))
                    if ends[0] <= tick <= ends[1]
                ]
            )
        elif isinstance(self.norm, LogNorm):
            wide = self.norm.vmax > 300 * self.norm.vmin  # type: ignore[operator]
            bar.locator = ticker.LogLocator(subs=(1,) if wide else (1, 2, 5))
            bar.minorticks_off()


def is_count(cube: xr.Dataset, quantity: Quantity) -> bool:
    is_order = quantity.kind == "period" and style.is_discrete(cube)
    return is_order or quantity.kind in ("n_attractors", "peaks", "resets", "survivors")


def scale_of(cube: xr.Dataset, quantity: Quantity, look: Look = USUAL) -> Scale:
    values, explained, reason = quantities.with_blanks(cube, quantity)
    if np.isneginf(values).any():  # the exponent of a superstable orbit
        least = 2 * np.min(values, where=np.isfinite(values), initial=-1)
        values = np.where(np.isneginf(values), least, values)
    counts, kind = None, quantity.kind
    if is_count(cube, quantity):
        counts = _counts(values, kind, look)
        colours = _categories(counts, kind, look)
        norm: Normalize = BoundaryNorm(np.append(counts, counts[-1] + 1) - 0.5, len(counts))
    elif kind == "R0":
        above = values[values > 1]
        low, high = look.ends(0.0, float(np.quantile(above, 1 - _OUTLIERS)) if above.size else 2.0)
        colours = look.cmap or colormaps["RdBu_r"]
        norm = TwoSlopeNorm(1, low, high) if low < 1 < high else Normalize(low, high)
    elif kind in ("exponent", "lyapunov", "spectrum", "turing", "turing_growth"):
        colours, norm = _diverging(values, kind, look)
    elif kind == "risk":
        colours = look.cmap or ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.85, 256)))
        norm = Normalize(*look.ends(0.0, 1.0))
    else:
        dusk = ListedColormap(colormaps["magma"](np.linspace(0.1, 0.92, 256)))
        colours = look.cmap or (dusk if kind == "period" else colormaps["viridis"])
        norm = _norm(values)
        if look.vmin is not None or look.vmax is not None:
            low, high = look.ends(norm.vmin, norm.vmax)  # type: ignore[arg-type]
            is_log = isinstance(norm, LogNorm) and high > 10 * low > 0
            norm = (LogNorm if is_log else Normalize)(low, high)
    is_unknown = np.mean(np.isnan(values) & ~explained) > _VISIBLE
    causes = [reason] * bool(explained.any()) + ["unknown"] * bool(is_unknown)
    colours, title = colours.with_extremes(bad=style.BLANK), quantities.title(cube, quantity, look)
    return Scale(values, colours, norm, title, " or ".join(causes), counts)


def _counts(values: np.ndarray, kind: str, look: Look) -> np.ndarray:
    """The whole numbers that get a colour each."""
    found, often = np.unique(values[np.isfinite(values)], return_counts=True)
    if kind == "n_attractors":
        last = min(found.max(initial=2), len(_COUNTS) - 1)
        found = np.arange(found.min(initial=1), last + 1)
    elif not found.size:
        found = np.zeros(1)
    elif kind == "survivors":
        found = np.arange(found[0], found[-1] + 1)
    elif look.vmax is None:
        common = np.searchsorted(np.cumsum(often), (1 - _OUTLIERS) * often.sum()) + 1
        found = found[: max(common, _FEW_ORDERS)]
    if look.vmin is not None or look.vmax is not None:
        low, high = look.ends(found[0], found[-1])
        inside = found[(found >= low) & (found <= high)]
        found = np.union1d(inside, [np.ceil(low), max(np.floor(high), np.ceil(low))])
    if kind == "n_attractors":
        found = found[: len(_COUNTS)]
    return found[:_MOST_ORDERS]


def _categories(counts: np.ndarray, kind: str, look: Look) -> Colormap:
    if look.cmap is not None or kind == "survivors":
        ramp = look.cmap or colormaps["viridis"]
        is_palette = len(counts) <= ramp.N <= _FEW_ORDERS
        places = np.arange(len(counts)) if is_palette else np.linspace(0, 1, len(counts))
        return ListedColormap(ramp(places))
    if kind == "n_attractors":
        return ListedColormap([_COUNTS[int(np.clip(n, 0, len(_COUNTS) - 1))] for n in counts])
    shades = [_shade(int(count)) for count in counts]
    return ListedColormap(shades).with_extremes(under="white", over=_BEYOND)


def _shade(count: int) -> tuple[float, ...]:
    if count <= 0:
        return to_rgb(_AT_REST)
    turn, hue = divmod(count - 1, len(_ORDERS))
    share, towards = ((0, 0), (0.35, 0), (0.45, 1), (0.55, 0), (0.25, 1))[turn % 5]
    return tuple((1 - share) * np.array(to_rgb(_ORDERS[hue])) + share * towards)


def _diverging(values: np.ndarray, kind: str, look: Look) -> tuple[Colormap, Normalize]:
    """White at zero. Lyapunov exponents get a reach on each side, since chaos is often weak."""
    known = values[np.isfinite(values)]

    def reach(sizes: np.ndarray) -> float:
        return float(np.quantile(sizes, 0.9)) if sizes.size else 0.0

    if kind == "exponent":
        below = above = reach(np.abs(known)) or 1.0
        above *= bool((known > 0).any())
    else:
        floor = _NOISE * np.abs(known).max(initial=0)
        below, above = reach(-known[known < -floor]), reach(known[known > floor])
        below, above = below or above or 1.0, above or below or 1.0
    low, high = look.ends(-below, above)
    if low < 0 < high:
        norm = CenteredNorm(halfrange=high) if low == -high else TwoSlopeNorm(0, low, high)
        return look.cmap or colormaps["RdBu_r"], norm
    return look.cmap or colormaps["Blues_r" if high <= 0 else "Reds"], Normalize(low, high)


def _norm(values: np.ndarray) -> Normalize:
    known = values[np.isfinite(values)]
    if not known.size:
        return Normalize(0, 1)
    low, high = known.min(), known.max()
    if high - low <= _CONSTANT * abs(high):
        margin = 0.1 * abs(high) or 1.0
        return Normalize(low - margin, high + margin)
    if known.size > _SAMPLE:
        known = np.random.default_rng(0).choice(known, _SAMPLE)
    inner = np.quantile(known, [_OUTLIERS, 1 - _OUTLIERS], method="nearest")
    if inner[1] - inner[0] <= _CONSTANT * abs(inner[1]):
        inner = np.array([low, high])
    # A scale is logarithmic if most cells would otherwise share its lowest colours.
    crowded = inner[1] > 10 * inner[0] and np.median(known) - inner[0] < np.ptp(inner) / 4
    logarithmic = low > 0 and (crowded or inner[1] > 300 * inner[0])
    ends = np.array([low, *inner, high])
    below, middle, above = np.diff(np.log(ends) if logarithmic else ends)
    low = inner[0] if below > _WORTH_CUTTING * middle else low
    high = inner[1] if above > _WORTH_CUTTING * middle else high
    return (LogNorm if logarithmic else Normalize)(low, high)
