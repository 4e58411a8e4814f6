"""Colours, labels and figures that all pictures share."""

import json
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep._codes import Regime

# Okabe and Ito's colour-blind-safe palette, with greys for extinction.
COLOURS = {
    Regime.PENDING: "#ffffff",
    Regime.SINK: "#56b4e9",
    Regime.LIMIT_CYCLE: "#e69f00",
    Regime.EXTINCTION: "#8c8c8c",
    Regime.CHAOS: "#a63600",
    Regime.QUASIPERIODIC: "#cc79a7",
    Regime.NEUTRAL: "#009e73",
    Regime.HETEROCLINIC: "#f0e442",
    Regime.DIVERGED: "#0050a0",
    Regime.UNDECIDED: "#5d1a6b",
    Regime.FAILED: "#000000",
}
LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLANK = "#f2f2f2"
PANEL_INCHES = (4.4, 3.7)
_GREYS = ("#8c8c8c", "#c9c9c9", "#545454", "#ababab", "#707070", "#e0e0e0")
_MOST_NAMES = 4
_WIDE_RANGE = 30
_LETTER_INCHES, _KEY_INCHES = 0.075, 0.6
"""The width of a legend's entry, which is cheaper to estimate than to measure."""


class Classes(NamedTuple):
    """Regimes, with extinction split by who dies."""

    number: np.ndarray
    colours: list[str]
    labels: list[str]

    def handles(self) -> list[Patch]:
        return [
            Patch(facecolor=self.colours[i], edgecolor="0.3", linewidth=0.5, label=self.labels[i])
            for i in np.flatnonzero(np.bincount(self.number.ravel()))
        ]


class _ShownOnce(Figure):
    def _ipython_display_(self) -> None:
        """As a cell's value, a pyplot figure would be shown twice."""
        from matplotlib import pyplot

        self.__class__ = Figure  # type: ignore[assignment]
        sys.modules["IPython.display"].display(self)
        pyplot.close(self)


def new_figure(inches: tuple[float, float], managed: bool = True) -> Figure:
    """A figure that pyplot will show, or with `managed=False` one that needs no screen."""
    if not managed:
        return Figure(inches, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=inches, layout="constrained", FigureClass=_ShownOnce)


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def legend_below(figure: Figure, handles: Sequence[Artist]) -> None:
    """One legend for all panels, in as few and as even rows as fit."""
    widths = [_KEY_INCHES + _LETTER_INCHES * len(str(each.get_label())) for each in handles]
    for rows in range(1, len(widths) + 1):
        columns = math.ceil(len(widths) / rows)
        if sum(map(max, np.array_split(widths, columns))) <= figure.get_figwidth():
            break
    figure.set_figheight(figure.get_figheight() + 0.21 * (rows - 1))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.4
    )


def plain(text: object) -> str:
    """Users' text, kept from being read as a formula."""
    return str(text).replace("$", r"\$")


def state_label(cube: xr.Dataset, state: str) -> str:
    meaning = json.loads(cube.attrs.get("descriptions", "{}")).get(state)
    return plain(f"{meaning} {state}" if meaning else state)


def axis_label(cube: xr.Dataset, dimension: str) -> str:
    return plain(cube[dimension].attrs.get("long_name", dimension))


def leading_states(cube: xr.Dataset, most: int) -> list[str]:
    """The states that get a panel: the populations, if there are any."""
    states = list(map(str, np.atleast_1d(cube.state.values)))
    populations = [name for name in json.loads(cube.attrs["populations"]) if name in states]
    return (populations or states)[:most]


def spans_decades(values: np.ndarray) -> bool:
    positive = values[np.isfinite(values) & (values != 0)]
    return bool(
        positive.size and positive.min() > 0 and positive.max() > _WIDE_RANGE * positive.min()
    )


def is_geometric(values: np.ndarray) -> bool:
    if (
        len(values) < 3
        or values.min() <= 0
        or np.allclose(np.diff(values), values[1] - values[0], atol=0)
    ):
        return False
    return bool(np.allclose(values[1:] / values[:-1], values[1] / values[0]))


def classes_of(cube: xr.Dataset) -> Classes:
    regimes = list(Regime)
    number = np.array(cube.regime.values - Regime.PENDING, np.int32)
    colours = [COLOURS[regime] for regime in regimes]
    labels = [regime.name.lower().replace("_", " ") for regime in regimes]
    for regime in (Regime.UNDECIDED, Regime.FAILED):
        # A few such cells are too small to see, and the legend alone would overstate them.
        if number.ndim and (share := 100 * np.mean(cube.regime.values == regime)):
            labels[regimes.index(regime)] += f" ({float(f'{share:.2g}'):g}%)"
    lost = cube.regime.values == Regime.EXTINCTION
    if lost.any():
        extinct = cube.extinct.transpose(*cube.regime.dims, "state").values[lost]
        packed = np.ascontiguousarray(np.packbits(extinct, axis=1))
        keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, which, counts = np.unique(keys, True, True, True)
        common = np.argsort(-counts, kind="stable")[: len(_GREYS) - 1]
        common = np.array(sorted(common, key=lambda k: _rank(extinct[first[k]])))
        slot = np.full(len(counts), len(common))
        slot[common] = np.arange(len(common))
        number[lost] = len(regimes) + slot[which]
        names = [
            [state_label(cube, s) for s in cube.state.values[extinct[first[k]]]] for k in common
        ]
        labels += [*map(_extinction_label, names), "other extinctions"]
        colours += _greys(cube, [extinct[first[k]] for k in common])
    return Classes(number, colours, labels)


def _rank(extinct: np.ndarray) -> tuple[int, list[int]]:
    return int(extinct.sum()), np.flatnonzero(extinct).tolist()


def _greys(cube: xr.Dataset, sets: Sequence[np.ndarray]) -> list[str]:
    """With two populations each outcome keeps its grey from map to map."""
    is_population = np.isin(cube.state.values, json.loads(cube.attrs["populations"]))
    if is_population.sum() > 2:
        return [*_GREYS[: len(sets)], _GREYS[-1]]
    codes = [int(extinct[is_population] @ [1, 2][: is_population.sum()]) - 1 for extinct in sets]
    return [*(_GREYS[code] for code in codes), _GREYS[-1]]


def _extinction_label(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMES])
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"{shown}{more} extinct"
