"""Read and write a cube's tiles. A tile is one chunk of every variable, and then a record.

Chunks are encoded here, not by zarr, which neither syncs a file nor gives the bytes to checksum,
and which would leave out a chunk that equals the fill value.
"""

import json
import math
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sweep._codes import Reason, Regime
from sweep._cube.compression import compression_of
from sweep._cube.schema import ALL_VARIABLES, INFERRED, TILES, Variable, usual_name
from sweep._cube.storage import Place
from sweep._spec.grid import Tiling


class Record(NamedTuple):
    """Written once a tile's chunks are durable. Without one, the tile is computed again."""

    regimes: dict[str, int]
    reasons: dict[str, int]
    checksums: dict[str, int]
    max_steps: int
    inferred: int = 0
    """How many of its points. Stored only if there are any: version 1 has no such key."""


class Cube:
    """Writers may share a tile only because they write the same bytes."""

    def __init__(self, place: Place, tiling: Tiling, names: Iterable[str] = ()) -> None:
        """`names` are those of the variables, as stored."""
        self.place, self.tiling = place, tiling
        self._stored = {usual_name(name): name for name in names}

    def recorded_tiles(self) -> list[int]:
        return sorted(int(name) for name in self.place.names(TILES) if name.isdigit())

    def record(self, tile: int) -> Record | None:
        try:
            return Record(**json.loads(self.place.get(f"{TILES}/{tile}") or b""))
        except (ValueError, TypeError):
            return None

    def write(self, tile: int, values: Mapping[str, np.ndarray], max_steps: int) -> Record:
        """`values` have the tile's points on their last axis."""
        # The regime goes last, so that a point is pending until its figures are there.
        names = sorted(values, key=lambda name: name == "regime")
        encode = compression_of(names).encode
        chunks = {
            self._stored.get(name, name): encode(
                self._chunk(tile, ALL_VARIABLES[name], values[name])
            )
            for name in names
        }
        self.place.put({self._key(name, tile): chunk for name, chunk in chunks.items()})
        record = Record(
            regimes=_census(values["regime"], Regime),
            reasons=_census(values["reason"], Reason),
            checksums={name: zlib.crc32(chunk) for name, chunk in chunks.items()},
            max_steps=max_steps,
            inferred=int(np.count_nonzero(values.get(INFERRED, False))),
        )
        fields = {key: each for key, each in record._asdict().items() if key != INFERRED or each}
        self.place.put({f"{TILES}/{tile}": json.dumps(fields).encode()})
        return record

    def read(self, tile: int, record: Record) -> dict[str, np.ndarray] | None:
        """A tile in the form that `write` takes, or None if a chunk is missing or damaged."""
        values: dict[str, np.ndarray] = {}
        for name in record.checksums:
            variable = ALL_VARIABLES[usual_name(name)]
            try:
                raw = compression_of(record.checksums).decode(
                    self.place.get(self._key(name, tile)) or b""
                )
                chunk = np.frombuffer(raw, variable.stored).reshape(*self.tiling.chunks, -1)
            except (RuntimeError, ValueError):
                return None
            columns: np.ndarray = chunk[self._filled(tile)].reshape(-1, chunk.shape[-1]).T.copy()
            if len(variable.extra) == 2:  # the first is the state
                columns = columns.reshape(len(values["extinct"]), -1, columns.shape[-1])
            values[usual_name(name)] = columns if variable.extra else columns[0]
        return values

    def damaged_chunks(self, tile: int, record: Record) -> list[str]:
        keys = {self._key(name, tile): checksum for name, checksum in record.checksums.items()}
        return [key for key, crc in keys.items() if zlib.crc32(self.place.get(key) or b"") != crc]

    def forget(self, tile: int, damaged: list[str]) -> None:
        """Make a tile pending again."""
        for key in (f"{TILES}/{tile}", self._key("regime", tile), *damaged):
            self.place.delete(key)

    def _key(self, name: str, tile: int) -> str:
        index = [*self.tiling.position(tile), *[0] * len(ALL_VARIABLES[usual_name(name)].extra)]
        return "/".join([name, "c", *map(str, index)])

    def _filled(self, tile: int) -> tuple[slice, ...]:
        """The part of a chunk that lies inside the grid."""
        return tuple(slice(part.stop - part.start) for part in self.tiling.region(tile))

    def _chunk(self, tile: int, variable: Variable, values: np.ndarray) -> np.ndarray:
        rows = values.reshape(-1, values.shape[-1])
        is_whole = rows.shape[1] == math.prod(self.tiling.chunks)
        if is_whole and len(rows) == 1:
            return np.ascontiguousarray(rows, variable.stored)
        chunk = np.empty((*self.tiling.chunks, len(rows)), variable.stored)
        if not is_whole:
            chunk.fill(variable.fill)
        inside = chunk[self._filled(tile)]
        # A row at a time, since NumPy is slow to copy along a short last axis.
        for number, row in enumerate(rows):
            inside[..., number] = row.reshape(inside.shape[:-1])
        return chunk


def _census(codes: np.ndarray, kind: type[Regime] | type[Reason]) -> dict[str, int]:
    counts = np.bincount(codes - min(kind), minlength=len(kind))
    return {code.name.lower(): int(n) for code, n in zip(kind, counts, strict=True) if n}
