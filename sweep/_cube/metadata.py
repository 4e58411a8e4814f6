"""The files of an empty cube, in which every point is pending."""

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.storage import MemoryStore

from sweep._cube.compression import Plain, compression_of
from sweep._cube.root import ROOT_FILE
from sweep._cube.schema import TILES, Variable
from sweep._cube.storage import Place
from sweep._spec.grid import Tiling


class Coordinate(NamedTuple):
    name: str
    dimension: str
    values: np.ndarray
    """Floats, or text as objects."""
    attrs: Mapping[str, Any] = {}


class Layout(NamedTuple):
    """Everything that a new cube is made from."""

    dimensions: Sequence[str]
    """Those of the grid."""
    coordinates: Sequence[Coordinate]
    variables: Mapping[str, Variable]
    tiling: Tiling
    attrs: Mapping[str, Any]
    earlier_digests: Sequence[str] = ()
    """Those by which earlier releases knew the same table of points."""


def files_of(layout: Layout) -> dict[str, bytes]:
    buffers: dict[str, Any] = {}
    root = zarr.create_group(MemoryStore(buffers), zarr_format=3)
    root.create_group(TILES)
    lengths = {}
    for name, dimension, values, coordinate_attrs in layout.coordinates:
        lengths[dimension] = len(values)
        array = root.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype == object else values.dtype,
            fill_value=np.nan if values.dtype.kind == "f" else None,
            compressors=Plain().codecs(),
            dimension_names=[dimension],
            attributes=dict(coordinate_attrs),
        )
        array[:] = values
    # CF's way to mark the coordinates that are not dimensions themselves.
    auxiliary = " ".join(c.name for c in layout.coordinates if c.name != c.dimension)
    for name, variable in layout.variables.items():
        extra = variable.extra
        length = tuple(lengths[dimension] for dimension in extra)
        root.create_array(
            name,
            shape=layout.tiling.shape + length,
            chunks=layout.tiling.chunks + length,
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=compression_of(layout.variables).codecs(),
            dimension_names=[*layout.dimensions, *extra],
            attributes={**variable.attrs, **({"coordinates": auxiliary} if auxiliary else {})},
        )
    sums = {
        key: zlib.crc32(buffer.to_bytes()) for key, buffer in buffers.items() if key != ROOT_FILE
    }
    tiling = {"shape": layout.tiling.shape, "chunks": layout.tiling.chunks}
    root.attrs.update({**layout.attrs, "tiling": json.dumps(tiling), "checksums": json.dumps(sums)})
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def tiling_of(attrs: Mapping[str, Any]) -> Tiling:
    return Tiling(**{name: tuple(sizes) for name, sizes in json.loads(attrs["tiling"]).items()})


def unsound_files(place: Place, attrs: Mapping[str, Any]) -> list[str]:
    """The coordinates and array descriptions that are missing or damaged."""
    sums = json.loads(attrs["checksums"])
    return [key for key, crc in sums.items() if zlib.crc32(place.get(key) or b"") != crc]
