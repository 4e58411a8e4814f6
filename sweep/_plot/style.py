"""Colours and labels that all pictures share."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch

from sweep._codes import Regime
from sweep._cube.schema import axis_dimensions
from sweep._plot import words
from sweep._plot.look import USUAL, Look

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
REGIME_NAMES = [regime.name.lower().replace("_", between) for between in "_ " for regime in Regime]
"""As `colors` and `labels` take them."""
LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLANK = "#f2f2f2"
_GREYS = ("#8c8c8c", "#c9c9c9", "#545454", "#ababab", "#707070", "#e0e0e0")
_MOST_NAMES = 4
_COMMUNITY = 5
"""From this many populations, how many survive says more than any one of them."""
_WIDE_RANGE = 30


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


def for_regime(table: Mapping[str, Any], regime: Regime, otherwise: Any = None) -> Any:
    name = regime.name.lower()
    return table.get(name, table.get(name.replace("_", " "), otherwise))


def regime_label(regime: Regime, look: Look) -> str:
    return for_regime(look.labels, regime, regime.name.lower().replace("_", " "))


def regime_colour(regime: Regime, look: Look) -> str:
    return for_regime(look.colors, regime, COLOURS[regime])


def line_colours(count: int, look: Look) -> list[str]:
    if look.cmap is not None:
        listed = look.cmap.N <= 20
        places = np.arange(count) % look.cmap.N if listed else np.linspace(0, 0.9, count)
        return [to_hex(colour) for colour in look.cmap(places)]
    return [LINES[i % len(LINES)] for i in range(count)]


def is_discrete(data: xr.Dataset) -> bool:
    return bool(data.attrs.get("discrete"))


def state_label(cube: xr.Dataset, state: str, look: Look) -> str:
    return look.label(state, json.loads(cube.attrs.get("descriptions", "{}")).get(state))


def axis_label(cube: xr.Dataset, dimension: str, look: Look) -> str:
    axis = {dim: axis for axis, dim in axis_dimensions(cube.attrs).items()}.get(dimension, "")
    whole = cube[dimension].attrs.get("long_name", dimension)
    meaning = whole.removesuffix(f", {axis}")
    usual = meaning if words.ends_with_symbol(meaning) else words.typeset(whole)
    return look.labels.get(axis, look.labels.get(dimension, usual))


def states_of(cube: xr.Dataset) -> list[str]:
    return list(map(str, np.atleast_1d(cube.state.values)))


def populations_of(cube: xr.Dataset) -> list[str]:
    states = set(states_of(cube))
    return [name for name in json.loads(cube.attrs["populations"]) if name in states]


def is_community(cube: xr.Dataset) -> bool:
    return len(populations_of(cube)) >= _COMMUNITY


def leading_states(cube: xr.Dataset, most: int) -> list[str]:
    """The states that get a panel: the populations, if there are any."""
    return (populations_of(cube) or states_of(cube))[:most]


def spans_decades(values: np.ndarray) -> bool:
    positive = values[np.isfinite(values) & (values != 0)]
    return bool(
        positive.size and positive.min() > 0 and positive.max() > _WIDE_RANGE * positive.min()
    )


def is_even(values: np.ndarray) -> bool:
    return bool(np.allclose(np.diff(values), values[1] - values[0], atol=0))


def is_geometric(values: np.ndarray) -> bool:
    if len(values) < 3 or values.min() <= 0 or is_even(values):
        return False
    return bool(np.allclose(values[1:] / values[:-1], values[1] / values[0]))


def classes_of(cube: xr.Dataset, look: Look = USUAL) -> Classes:
    regimes = list(Regime)
    number = np.array(cube.regime.values - Regime.PENDING, np.int32)
    colours = [regime_colour(regime, look) for regime in regimes]
    labels = [regime_label(regime, look) for regime in regimes]
    for regime in (Regime.UNDECIDED, Regime.FAILED):
        # A few such cells are too small to see, and the legend alone would overstate them.
        if number.ndim and (share := 100 * np.mean(cube.regime.values == regime)):
            labels[regimes.index(regime)] += f" ({float(f'{share:.2g}'):g}%)"
    lost = cube.regime.values == Regime.EXTINCTION
    # A colour or a label for extinction as a whole makes it one class.
    if lost.any() and "extinction" not in {*look.colors, *look.labels}:
        kinds = _extinctions(cube, lost, look)
        number[lost] = len(regimes) + kinds.number
        colours, labels = colours + kinds.colours, labels + kinds.labels
    return Classes(number, colours, labels)


def _extinctions(cube: xr.Dataset, lost: np.ndarray, look: Look) -> Classes:
    extinct = cube.extinct.transpose(*cube.regime.dims, "state").values[lost]
    packed = np.ascontiguousarray(np.packbits(extinct, axis=1))
    keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, which, counts = np.unique(keys, True, True, True)
    if len(counts) >= len(_GREYS) and is_community(cube):
        return _by_survivors(cube.attractor.values[lost], look)
    common = np.argsort(-counts, kind="stable")[: len(_GREYS) - 1]
    common = np.array(sorted(common, key=lambda k: _rank(extinct[first[k]])))
    slot = np.full(len(counts), len(common))
    slot[common] = np.arange(len(common))
    sets = [extinct[first[k]] for k in common]
    names = [list(map(str, cube.state.values[each])) for each in sets]
    labels = [_extinction_label([state_label(cube, s, look) for s in each]) for each in names]
    labels.append("other extinctions")
    colours = _greys(cube, sets)
    for i, short in enumerate([*map(_extinction_label, names), labels[-1]]):
        colours[i] = look.colors.get(short, look.colors.get(labels[i], colours[i]))
        labels[i] = look.labels.get(short, look.labels.get(labels[i], labels[i]))
    return Classes(slot[which], colours, labels)


def _by_survivors(attractor: np.ndarray, look: Look) -> Classes:
    """Too many sets of lost species to list, so pale colours tell what the others do."""
    pale = [to_hex(0.5 + np.array(to_rgb(regime_colour(each, look))) / 2) for each in Regime]
    labels = [f"{regime_label(regime, look)}, some extinct" for regime in Regime]
    return Classes(attractor - Regime.PENDING, pale, labels)


def _rank(extinct: np.ndarray) -> tuple[int, list[int]]:
    return int(extinct.sum()), np.flatnonzero(extinct).tolist()


def _greys(cube: xr.Dataset, sets: Sequence[np.ndarray]) -> list[str]:
    """With two populations each outcome keeps its grey from map to map."""
    is_population = np.isin(cube.state.values, populations_of(cube))
    if is_population.sum() > 2:
        return [*_GREYS[: len(sets)], _GREYS[-1]]
    codes = [int(extinct[is_population] @ [1, 2][: is_population.sum()]) - 1 for extinct in sets]
    return [*(_GREYS[code] for code in codes), _GREYS[-1]]


def _extinction_label(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMES])
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f"{shown}{more} extinct"
