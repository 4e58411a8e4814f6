"""Axes, and the tiles that cut their grid into chunks. The grid itself is never built."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._errors import InputError
from sweep._spec.schema import Range, validate

START_PREFIX = "initial_"
"""Before a state's name, it names that state's start as something to vary."""
MAX_AXES = 16
MAX_AXIS_LENGTH = 10**7
MAX_POINTS = 10**10


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    values: NDArray[np.float64]
    range: Range | None = None

    @classmethod
    def read(cls, name: str, spec: Any) -> "Axis":
        """From `{start, stop, num, scale}` or from the values themselves."""
        return read_axes({name: spec})[0]

    @property
    def spec(self) -> dict[str, Any] | list[float]:
        return self.range.model_dump() if self.range else self.values.tolist()


def read_axes(specs: Mapping[str, Any]) -> tuple[Axis, ...]:
    """No values are made until the whole grid is known to be within the limits."""
    if len(specs) > MAX_AXES:
        raise InputError(f"The job has {len(specs)} axes. The most is {MAX_AXES}.")
    given = {
        name: validate(Range, spec, f"the axis {name}") if isinstance(spec, Mapping) else spec
        for name, spec in specs.items()
    }
    if (points := math.prod(_length(name, spec) for name, spec in given.items())) > MAX_POINTS:
        raise InputError(
            f"The job has {points:,} points. The most is {MAX_POINTS:,}: shorten an axis."
        )
    return tuple(_built(name, spec) for name, spec in given.items())


def _length(name: str, spec: Any) -> int:
    try:
        length = spec.num if isinstance(spec, Range) else len(spec)
    except TypeError:
        return 1  # no list, which is said when its values are read
    except OverflowError:
        length = sys.maxsize
    if length < 1:
        raise InputError(f"The axis {name} is empty. Give it at least one value.")
    if length > MAX_AXIS_LENGTH:
        raise InputError(f"The axis {name} has {length:,} values. The most is {MAX_AXIS_LENGTH:,}.")
    return length


def _built(name: str, spec: Any) -> Axis:
    span = spec if isinstance(spec, Range) else None
    values = _listed(name, spec) if span is None else _spaced(name, span)
    if len(np.unique(values)) < len(values):
        raise InputError(f"The axis {name} has a value twice. Give each value once.")
    return Axis(name, values, span)


def _spaced(name: str, span: Range) -> NDArray[np.float64]:
    if span.scale == "linear":
        return _listed(name, np.linspace(span.start, span.stop, span.num))
    if np.sign(span.start) * np.sign(span.stop) <= 0:
        raise InputError(f"The log axis {name} reaches zero. Give both ends the same sign.")
    return np.geomspace(span.start, span.stop, span.num)


def _listed(name: str, spec: Any) -> NDArray[np.float64]:
    try:
        values = np.asarray(spec)
    except ValueError:
        values = np.asarray(None)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(
            f"The axis {name} must be a list of numbers, or a table with start, stop and num."
        )
    if not np.isfinite(values).all():
        raise InputError(f"The axis {name} holds NaN or infinity. Give finite values.")
    return values.astype(np.float64)


@dataclass(frozen=True)
class Tiling:
    """Tiles are numbered with the last axis varying fastest."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], tile_size: int) -> "Tiling":
        """Near-cubic tiles of at most `tile_size` points."""
        chunks, room = list(shape), float(tile_size)
        for left, axis in zip(
            range(len(shape), 0, -1), np.argsort(shape, kind="stable"), strict=True
        ):
            longest = max(1, int(room ** (1 / left) + 1e-9))
            chunks[axis] = math.ceil(shape[axis] / math.ceil(shape[axis] / longest))
            room /= chunks[axis]
        return cls(shape, tuple(chunks))

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // chunk) for n, chunk in zip(self.shape, self.chunks, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, tile: int) -> list[int]:
        return [int(i) for i in np.unravel_index(tile, self.counts)] if self.shape else []

    def region(self, tile: int) -> tuple[slice, ...]:
        return tuple(
            slice(i * chunk, min((i + 1) * chunk, n))
            for i, chunk, n in zip(self.position(tile), self.chunks, self.shape, strict=True)
        )

    def indices(self, tile: int, points: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        """Along each axis, the places on the grid of a tile's points of these numbers."""
        region = self.region(tile)
        shape = [part.stop - part.start for part in region]
        within = np.unravel_index(points, shape) if shape else ()
        return [part.start + place for part, place in zip(region, within, strict=True)]

    def points(self, tile: int) -> int:
        return math.prod(part.stop - part.start for part in self.region(tile))
