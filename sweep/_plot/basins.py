"""Colour a cube of starting values by the attractor that each start reaches."""

import json

import numpy as np
import xarray as xr

from sweep._analysis import basins
from sweep._codes import Regime
from sweep._cube.schema import axis_dimensions, job_of
from sweep._plot import style, words
from sweep._plot.look import Look

_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#0072b2", "#8c6d31")
_OTHERS = "other attractors"
_MOST_STATES = 3
_NOISE = 1e-6


def sweeps_only_starts(cube: xr.Dataset) -> bool:
    """Whether every point has the same parameters, and so the same attractors."""
    params = job_of(cube.attrs)["params"]
    starts = {dim for axis, dim in axis_dimensions(cube.attrs).items() if axis not in params}
    return bool(cube.regime.dims) and set(cube.regime.dims) <= starts


def is_continuum(classes: style.Classes) -> bool:
    """Whether starts in one class may still end in different places."""
    shown = {classes.labels[i] for i in np.flatnonzero(np.bincount(classes.number.ravel()))}
    return any(label.startswith((_OTHERS, "neutral")) for label in shown)


def classes_of(cube: xr.Dataset, look: Look) -> style.Classes:
    """A class for each attractor. Starts that reach none keep their regime's class."""
    regimes, shape, job = style.classes_of(cube, look), cube.regime.shape, job_of(cube.attrs)
    # In a shuffled order, large basins are met first, and get colours before these run out.
    order = np.random.default_rng(0).permutation(cube.regime.size)

    def flat(name: str) -> np.ndarray:
        values = cube[name].values
        return np.moveaxis(values.reshape(-1, *values.shape[len(shape) :])[order], 0, -1)[
            ..., None, :
        ]

    family = np.zeros((1, len(order)), bool)
    ends = basins.Ends._make([*map(flat, basins.Ends._fields[:-1]), family])
    floor = _floor(cube, ends)
    labels = basins.label(ends, floor[:, None, None], job["solver"]["rtol"], len(_COLOURS))[0]
    # What is reached only without a population may be a saddle, and is no attractor of the whole.
    complete = _has_everyone(cube).ravel()[order]
    members = ((labels == k) & complete for k in range(labels.max() + 1))
    firsts = [int(member.argmax()) for member in members if member.any()]
    firsts.sort(key=lambda i: (ends.attractor[0, i], *ends.state_mean[:, 0, i]))
    number, offset = regimes.number.ravel().copy(), len(regimes.labels)
    for k, first in enumerate(firsts):
        number[order[labels == labels[first]]] = offset + k
    number[order[labels == basins.OTHER]] = offset + len(firsts)
    names = [_name(cube, basins.Ends(*(part[..., 0, i] for part in ends)), floor) for i in firsts]
    colours = style.line_colours(len(firsts), look) if look.cmap else list(_COLOURS[: len(firsts)])
    kinds = [Regime(int(ends.attractor[0, i])) for i in firsts]
    for k, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        # Two sinks must not share the colour that is given for sinks.
        if kinds.index(kind) == k:
            colours[k] = style.for_regime(look.colors, kind, colours[k])
        colours[k] = look.colors.get(name, colours[k])
    return style.Classes(
        number.reshape(shape),
        [*regimes.colours, *colours, "#c9c9c9"],
        [*regimes.labels, *(look.labels.get(name, name) for name in names), _OTHERS],
    )


def _has_everyone(cube: xr.Dataset) -> np.ndarray:
    """Where no swept population starts at zero and stays there."""
    complete, dimensions = xr.ones_like(cube.regime, bool), axis_dimensions(cube.attrs)
    for state in cube.state.values:
        if (dimension := dimensions.get(f"initial_{state}")) in cube.regime.dims:
            complete &= (cube[dimension] != 0) | ~cube.extinct.sel(state=state, drop=True)
    return complete.values


def _floor(cube: xr.Dataset, ends: basins.Ends) -> np.ndarray:
    """The size of each state that may pass through zero, and 0 for a population."""
    size = np.nanmax(np.abs([ends.state_min, ends.state_max]), axis=(0, 2, 3), initial=0)
    initial, dimensions = job_of(cube.attrs)["initial"], axis_dimensions(cube.attrs)
    for i, state in enumerate(cube.state.values):
        dimension = dimensions.get(f"initial_{state}")
        start = cube[dimension].values if dimension in cube.coords else initial.get(state, 0)
        size[i] = max(size[i], np.abs(start).max())
    is_population = np.isin(cube.state.values, json.loads(cube.attrs["populations"]))
    return np.where(is_population, 0.0, np.maximum(size, _NOISE * size.max()))


def _name(cube: xr.Dataset, end: basins.Ends, floor: np.ndarray) -> str:
    kind = Regime(int(end.attractor))
    if kind in (Regime.NEUTRAL, Regime.HETEROCLINIC):
        return "neutral orbits" if kind == Regime.NEUTRAL else "heteroclinic"
    mean = np.where(np.abs(end.state_mean) < basins.SAME_SINK * floor, 0, end.state_mean)
    parts = [f"{state} = {value:.3g}" for state, value in zip(cube.state.values, mean, strict=True)]
    place = words.plain(", ".join(parts[:_MOST_STATES] + ["..."] * (len(parts) > _MOST_STATES)))
    if kind == Regime.SINK:
        return f"sink at {place}"
    what = f"cycle of period {end.period:.3g}" if kind == Regime.LIMIT_CYCLE else kind.name.lower()
    return f"{what}, mean {place}"
