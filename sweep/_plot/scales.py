"""Colour scales for the figures of a cube."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import (
    BoundaryNorm,
    CenteredNorm,
    Colormap,
    ListedColormap,
    LogNorm,
    Normalize,
)

from sweep._codes import Regime
from sweep._plot import style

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


class Scale(NamedTuple):
    values: np.ndarray
    colours: Colormap
    norm: Normalize
    title: str
    blank: str
    """What grey cells mean, if there are any."""

    def add_bar(self, image: Any, axes: Sequence[Axes]) -> None:
        known = self.values[np.isfinite(self.values)]
        if not known.size:
            return
        below, above = known.min() < self.norm.vmin, known.max() > self.norm.vmax
        extend = "both" if below and above else "min" if below else "max" if above else "neither"
        where = axes[0] if len(axes) == 1 else list(axes)
        bar = axes[0].figure.colorbar(image, ax=where, extend=extend, pad=0.02, aspect=25)
        if isinstance(self.norm, BoundaryNorm):
            bar.set_ticks(list(self.norm.boundaries[:-1] + 0.5))
            bar.minorticks_off()
        elif isinstance(self.norm, LogNorm):
            wide = self.norm.vmax > 300 * self.norm.vmin  # type: ignore[operator]
            bar.locator = ticker.LogLocator(subs=(1,) if wide else (1, 2, 5))
            bar.minorticks_off()
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        if len(axes) > 1:
            bar.set_label(self.title)


def scale_of(cube: xr.Dataset, panel: str) -> Scale:
    """The values and colours for the period, the exponent, the count or a state's mean."""
    norm: Normalize
    if panel in cube.state.values:
        # In NumPy, since xarray imports dask.array, a third of a second, to select one label.
        row, axis = list(cube.state.values).index(panel), cube.extinct.dims.index("state")
        lost = cube.extinct.values.take(row, axis)
        values = np.where(lost, np.nan, cube.state_mean.values.take(row, axis))
        title, colours = f"mean of {style.state_label(cube, panel)}", colormaps["viridis"]
        norm, usual = _norm(values), "extinct"
    elif panel == "n_attractors":
        values = cube.n_attractors.where(cube.n_attractors >= 0).values
        first = int(np.nanmin(values, initial=1))
        last = min(int(np.nanmax(values, initial=2)), len(_COUNTS) - 1)
        title, colours = "attractors found", ListedColormap(_COUNTS[first : last + 1])
        norm = BoundaryNorm(np.arange(first, last + 2) - 0.5, colours.N)
        lost, usual = np.zeros(values.shape, bool), ""
    else:
        values, title = cube[panel].values, panel
        lost = np.isnan(values) & ~np.isin(
            cube.regime.values, (Regime.PENDING, Regime.UNDECIDED, Regime.FAILED)
        )
        if panel == "period":
            colours = ListedColormap(colormaps["magma"](np.linspace(0.1, 0.92, 256)))
            norm, usual = _norm(values), "no cycle"
        else:
            sizes = np.abs(values[np.isfinite(values)])
            colours, usual = colormaps["RdBu_r"], "none"
            reach = (float(np.quantile(sizes, 0.9)) if sizes.size else 0) or 1.0
            norm = CenteredNorm(halfrange=reach)
            if not (values > 0).any():
                colours, norm = colormaps["Blues_r"], Normalize(-reach, 0)
    causes = [usual] * bool(lost.any()) + ["unknown"] * bool(
        np.mean(np.isnan(values) & ~lost) > _VISIBLE
    )
    return Scale(values, colours.with_extremes(bad=style.BLANK), norm, title, " or ".join(causes))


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
