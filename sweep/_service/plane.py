"""A slice of a cube as the page draws it: a palette, and a byte for each cell."""

import base64
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from sweep._codes import Regime
from sweep._cube.reading import open_cube
from sweep._cube.schema import INFERRED, POINT, axis_dimensions, inferred_name, job_of
from sweep._errors import InputError, unknown
from sweep._plot import quantities, scales, style
from sweep._plot.look import USUAL
from sweep._plot.quantities import Quantity
from sweep._service import sketch

_MOST_CELLS = 2000
"""Along one axis. Longer axes are thinned, since no screen shows more."""
_SHADES = 254
_BLANK, _PENDING = _SHADES, _SHADES + 1
_SKETCHED = 2
"""A cell's origin, beside 0 for a computed one and 1 for an inferred one."""


def indices(cube: xr.Dataset, index: list[int]) -> dict[Any, int]:
    shape = cube.regime.shape
    if len(index) != len(shape) or not all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        raise InputError(f"Give one index for each axis, within the cube's shape {list(shape)}.")
    return dict(zip(cube.regime.dims, index, strict=True))


def shown_dimensions(cube: xr.Dataset) -> list[str]:
    longest = sorted(cube.regime.dims, key=lambda dim: -cube.sizes[dim])[:2]
    return [str(dim) for dim in cube.regime.dims if dim in longest]


def labels_of(cube: xr.Dataset, headed: bool = True) -> list[str]:
    """What the table of a job of points says of each, beside its parameters."""
    if POINT not in cube.regime.coords:
        return [""]
    swept = {POINT, *axis_dimensions(cube.attrs).values()}
    columns = [cube[name] for name in cube.regime.coords if name not in swept]
    return _rows(
        columns if headed else columns[:1],
        "{header}: {text}" if headed else "{text}",
        cube[POINT].size,
    )


def _rows(columns: list[xr.DataArray], form: str, count: int) -> list[str]:
    cells = [
        [
            form.format(name=column.name, header=header, text=text) if text else ""
            for value in np.atleast_1d(column.values).tolist()
            for text in [f"{value:.10g}" if isinstance(value, float) else str(value)]
        ]
        for column in columns
        for header in [column.attrs.get("long_name", column.name)]
    ]
    return [", ".join(filter(None, (column[i] for column in cells))) for i in range(count)]


def _listed(part: xr.Dataset) -> dict[str, list[str]]:
    swept = [part[name] for name in axis_dimensions(part.attrs).values()]
    both = zip(labels_of(part), _rows(swept, "{name} = {text}", part.sizes[POINT]), strict=True)
    return {
        "ticks": labels_of(part, headed=False),
        "places": [", ".join(filter(None, each)) for each in both],
    }


def _key(quantity: Quantity) -> str:
    return "output_" * quantity.is_output + quantity.name


def _title(cube: xr.Dataset, quantity: Quantity, populations: list[str]) -> str:
    title = quantities.title(cube, quantity, USUAL, described=False)
    is_density = quantity.kind == "mean" and quantity.of in populations and not quantity.is_output
    return f"mean density of {quantity.of}" if is_density else title.replace(r"\$", "$")


def plane_of(store: str, panel: str, index: list[int]) -> dict[str, Any]:
    """The two longest axes are shown. `index` fixes the others, by default at their middles."""
    cube = open_cube(store)
    dims = [str(dim) for dim in cube.regime.dims]
    at = indices(cube, index or [size // 2 for size in cube.regime.shape])
    shown = shown_dimensions(cube)
    kept = {
        dim: np.argsort(cube[dim].values)[:: math.ceil(cube.sizes[dim] / _MOST_CELLS)]
        for dim in dims
    }
    panels = {_key(each): each for each in quantities.offered(cube)}
    if panel not in panels:
        raise unknown("panel", panel, panels)
    part = cube.isel(at | {dim: _as_slice(kept[dim]) for dim in shown})
    part = _loaded(part.transpose(*reversed(shown), ...), panels[panel])
    part, sketched = sketch.under(part, store)
    classes, inferred = style.classes_of(part), inferred_name(part.data_vars)
    populations, params = style.populations_of(cube), job_of(cube.attrs)["params"]
    names = {dim: axis for axis, dim in axis_dimensions(cube.attrs).items()}
    return {
        "axes": [
            {
                "name": names.get(dim, dim),
                "label": cube[dim].attrs.get("long_name", dim),
                "size": cube.sizes[dim],
                "indices": kept[dim].tolist(),
                "values": cube[dim].values[kept[dim]].tolist(),
                "log": style.is_geometric(cube[dim].values),
            }
            for dim in dims
        ],
        "shown": [dims.index(dim) for dim in shown],
        "index": list(at.values()),
        "panels": {key: _title(cube, each, populations) for key, each in panels.items()},
        "listed": _listed(part) if POINT in dims else None,
        "has_curves": sum(names.get(dim) in params and cube.sizes[dim] > 1 for dim in shown) == 2,
        "classes": _packed(classes.number, "u1"),
        "origins": inferred and _packed(np.where(sketched, _SKETCHED, part[inferred]), "u1"),
        "labels": [label.replace(r"\$", "$") for label in classes.labels],
        "colours": classes.colours,
        "scale": None if panel == "regime" else _scale(part, panels[panel]),
    }


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, since dask reads it several times faster."""
    steps = np.unique(np.diff(positions))
    is_even = len(steps) == 1 and steps[0] > 0
    return slice(positions[0], positions[-1] + 1, steps[0]) if is_even else positions


def _loaded(part: xr.Dataset, quantity: Quantity) -> xr.Dataset:
    # Regimes are written last and read first, so that no labelled cell lacks its figures.
    regime = part.regime.compute()
    names = ["extinct", INFERRED, *quantity.variables, *["attractor"] * style.is_community(part)]
    return part[quantities.stored(part, *names)].compute().assign(regime=regime)


def _scale(part: xr.Dataset, quantity: Quantity) -> dict[str, Any]:
    scale = scales.scale_of(part, quantity)
    values, ticks, keys = np.atleast_1d(scale.values), [], []
    if scale.counts is None:
        shares = np.ma.filled(scale.norm(np.ma.masked_invalid(values)), 0)
        cells = np.clip(np.nan_to_num(shares) * _SHADES, 0, _SHADES - 1)
        ramp = [to_hex(colour) for colour in scale.colours(np.linspace(0, 1, _SHADES))]
        ticks = [float(scale.norm.inverse(share)) for share in (0, 0.5, 1)]
    else:
        cells = np.searchsorted(scale.counts, values)
        ramp = [to_hex(colour) for colour in scale.colours(np.arange(_SHADES))]
        words = [*(f"{count:g}" for count in scale.counts), "more"]
        keys = [(ramp[i], words[i]) for i in np.unique(cells[np.isfinite(values)])]
    cells = np.where(np.isfinite(values), cells, _BLANK)
    cells[np.atleast_1d(part.regime.values) == Regime.PENDING] = _PENDING
    with np.errstate(over="ignore"):
        packed = _packed(values, "<f4")
    return {
        "cells": _packed(cells, "u1"),
        "values": packed,
        "colours": [*ramp, style.BLANK, style.COLOURS[Regime.PENDING]],
        "ticks": ticks if np.isfinite(values).any() else [],
        "keys": keys,
        "blank": scale.blank,
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()
