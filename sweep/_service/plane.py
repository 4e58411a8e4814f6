"""A slice of a cube as the page draws it: a palette, and a byte for each cell."""

import base64
import json
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, to_hex

from sweep._codes import Regime
from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError, unknown
from sweep._plot import quantities, scales, style

_MOST_CELLS = 2000
"""Along one axis. Longer axes are thinned, since no screen shows more."""
_SHADES = 254
_BLANK, _PENDING = _SHADES, _SHADES + 1


def indices(cube: xr.Dataset, index: list[int]) -> dict[Any, int]:
    shape = cube.regime.shape
    if len(index) != len(shape) or not all(0 <= i < n for i, n in zip(index, shape, strict=True)):
        raise InputError(f"Give one index for each axis, within the cube's shape {list(shape)}.")
    return dict(zip(cube.regime.dims, index, strict=True))


def plane_of(cube: xr.Dataset, panel: str, index: list[int]) -> dict[str, Any]:
    """The two longest axes are shown. `index` fixes the others, by default at their middles."""
    dims = [str(dim) for dim in cube.regime.dims]
    at = indices(cube, index or [size // 2 for size in cube.regime.shape])
    longest = sorted(dims, key=lambda dim: -cube.sizes[dim])[:2]
    shown = [dim for dim in dims if dim in longest]
    kept = {
        dim: np.argsort(cube[dim].values)[:: math.ceil(cube.sizes[dim] / _MOST_CELLS)]
        for dim in dims
    }
    panels = {"regime": "regime", "period": "period", "exponent": "exponent"}
    panels |= {"n_attractors": "attractors found"} if "n_attractors" in cube else {}
    populations = json.loads(cube.attrs["populations"])
    for state in cube.state.values:
        panels[f"mean:{state}"] = f"mean {'density ' * (state in populations)}of {state}"
    if panel not in panels:
        raise unknown("panel", panel, panels)
    part = cube.isel(at | {dim: _as_slice(kept[dim]) for dim in shown})
    part = _loaded(part.transpose(*reversed(shown), ...), panel)
    classes = style.classes_of(part)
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
        "panels": panels,
        "classes": _packed(classes.number, "u1"),
        "labels": [label.replace(r"\$", "$") for label in classes.labels],
        "colours": classes.colours,
        "scale": None if panel == "regime" else _scale(part, panel),
    }


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """A slice where one will do, since dask reads it several times faster."""
    steps = np.unique(np.diff(positions))
    is_even = len(steps) == 1 and steps[0] > 0
    return slice(positions[0], positions[-1] + 1, steps[0]) if is_even else positions


def _loaded(part: xr.Dataset, panel: str) -> xr.Dataset:
    # Regimes are written last and read first, so that no labelled cell lacks its figures.
    regime = part.regime.compute()
    figure = {"regime": [], "period": ["period"], "exponent": ["exponent"]}.get(panel)
    if figure is None:
        figure = [panel if panel == "n_attractors" else "state_mean"]
    return part[["extinct", *figure]].compute().assign(regime=regime)


def _scale(part: xr.Dataset, panel: str) -> dict[str, Any]:
    scale = scales.scale_of(
        part, quantities.Quantity(panel.partition(":")[0], panel.partition(":")[2])
    )
    values = np.atleast_1d(scale.values)
    low, high = float(scale.norm.vmin or 0), float(scale.norm.vmax or 0)
    if panel == "n_attractors":
        shares = (values - low) / (high - low)
    else:
        shares = np.ma.filled(scale.norm(np.ma.masked_invalid(values)), 0)
    cells = np.clip(np.nan_to_num(shares) * _SHADES, 0, _SHADES - 1).astype(np.uint8)
    cells[~np.isfinite(values)] = _BLANK
    cells[np.atleast_1d(part.regime.values) == Regime.PENDING] = _PENDING
    ramp = [to_hex(colour) for colour in scale.colours(np.linspace(0, 1, _SHADES))]
    is_log = isinstance(scale.norm, LogNorm)
    middle = math.sqrt(low) * math.sqrt(high) if is_log else low / 2 + high / 2
    with np.errstate(over="ignore"):
        packed = _packed(values, "<f4")
    return {
        "cells": _packed(cells, "u1"),
        "values": packed,
        "colours": [*ramp, style.BLANK, style.COLOURS[Regime.PENDING]],
        "ticks": [low, middle, high] if np.isfinite(values).any() else [],
        "blank": scale.blank,
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()
