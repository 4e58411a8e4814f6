"""A cube's zarr arrays: create them, and write tiles as whole chunks."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import ZstdCodec

from sweep._cube.schema import STATE, VARIABLES
from sweep._spec.grid import Tiling

_CODEC = ZstdCodec(level=1, checksum=True)


class Coordinate(NamedTuple):
    name: str
    values: np.ndarray
    attrs: Mapping[str, Any]


class Layout(NamedTuple):
    """Everything that a new cube is made from."""

    axes: Sequence[Coordinate]
    states: Sequence[str]
    tiling: Tiling
    attrs: Mapping[str, Any]


def create(store: Store, layout: Layout) -> None:
    """An empty cube, in which every point is pending."""
    root = zarr.create_group(store, attributes=dict(layout.attrs), zarr_format=3)
    for name, values, attrs in layout.axes:
        root.create_array(
            name,
            data=values,
            chunks=values.shape,
            fill_value=np.nan,
            compressors=_CODEC,
            dimension_names=[name],
            attributes=dict(attrs),
        )
    count = (len(layout.states),)
    names = root.create_array(STATE, shape=count, dtype=str, dimension_names=[STATE])
    names[:] = np.array(layout.states, object)
    dimensions = [axis.name for axis in layout.axes]
    for name, variable in VARIABLES.items():
        extra = count if variable.per_state else ()
        root.create_array(
            name,
            shape=layout.tiling.shape + extra,
            chunks=layout.tiling.chunks + extra,
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=_CODEC,
            dimension_names=dimensions + [STATE] * len(extra),
            attributes=dict(variable.attrs),
        )


class Cube:
    """An existing cube, open for writing. Two writers must never share a tile."""

    def __init__(self, store: Store) -> None:
        self.store = store

    @cached_property
    def arrays(self) -> dict[str, Any]:
        return {
            name: zarr.open_array(self.store, path=name, mode="r+", zarr_format=3)
            for name in VARIABLES
        }

    def write(self, region: tuple[slice, ...], values: Mapping[str, np.ndarray]) -> None:
        """`values` have the tile's points on their last axis."""
        shape = tuple(part.stop - part.start for part in region)
        # The regime goes last, so that a point is pending until its figures are there.
        for name in reversed(VARIABLES):
            block = values[name].T
            self.arrays[name][(*region, ...)] = block.reshape(shape + block.shape[1:])
