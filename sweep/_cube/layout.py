"""The coordinates and attributes that a plan gives its cube."""

import json
from collections.abc import Sequence
from importlib.metadata import version

from sweep._cube.schema import FORMAT, FORMAT_VERSION, dimension_names
from sweep._cube.store import Coordinate, Layout
from sweep._spec.grid import Axis, Tiling
from sweep._spec.plan import START_PREFIX, Plan

_LIBRARIES = ("odesweep", "jax", "diffrax", "numpy", "xarray", "zarr")


def layout_of(plan: Plan, populations: Sequence[str], tile_size: int) -> Layout:
    model = plan.model
    names = dimension_names(axis.name for axis in plan.axes)
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": model.name,
        "model_source": model.source,
        # As JSON text, since NetCDF and other readers take no nested attributes.
        "job": json.dumps(plan.as_job(), ensure_ascii=False),
        "populations": json.dumps(list(populations), ensure_ascii=False),
        "descriptions": json.dumps(dict(model.descriptions), ensure_ascii=False),
        "versions": json.dumps({name: version(name) for name in _LIBRARIES}),
    }
    axes = [
        Coordinate(name, axis.values, {"long_name": _long_name(plan, axis)})
        for name, axis in zip(names, plan.axes, strict=True)
    ]
    return Layout(axes, list(model.states), Tiling.of(plan.shape, tile_size), attrs)


def _long_name(plan: Plan, axis: Axis) -> str:
    if axis.name not in plan.params:
        return f"start of {axis.name.removeprefix(START_PREFIX)}"
    meaning = plan.model.descriptions.get(axis.name)
    return f"{meaning}, {axis.name}" if meaning else axis.name
