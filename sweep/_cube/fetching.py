"""A zarr store that reads a cube on another machine, a file at a time.

To zarr, any absent chunk is the fill value, which is `pending`. Here a file counts as absent only
if the cube has yet to write it.
"""

import asyncio
import json
import uuid
from collections.abc import AsyncIterator, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype

from sweep._cube.metadata import tiling_of
from sweep._cube.root import ROOT_FILE, require_readable
from sweep._cube.schema import ALL_VARIABLES, TILES, usual_name
from sweep._spec.grid import Tiling

_READERS = 8


class Source(Protocol):
    def get(self, key: str) -> bytes | None: ...


class _Contents(NamedTuple):
    fixed: list[str]
    """The coordinates and array descriptions, which every cube has from its start."""
    descriptions: dict[str, bytes]
    tiling: Tiling


class FetchingStore(Store):
    """Read-only. The cube's root file names its arrays, so no folder is ever listed."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, source: Source) -> None:
        super().__init__(read_only=True)
        self._source = source
        # dask names chunks after their store, and would take a replaced cube's for the old one's.
        self._opening = uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FetchingStore) and other._opening == self._opening

    def __repr__(self) -> str:
        return str(self._source)

    @cached_property
    def _contents(self) -> _Contents:
        try:
            attrs = dict(json.loads(self._source.get(ROOT_FILE) or b"")["attributes"])
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            attrs = {}
        require_readable(attrs, self)
        fixed = [key for key in json.loads(attrs["checksums"]) if not key.startswith(f"{TILES}/")]
        # Fetched here, since zarr prints a traceback for each one that fails after the first.
        keys = [key for key in fixed if key.endswith(f"/{ROOT_FILE}")]
        with ThreadPoolExecutor(_READERS) as pool:
            descriptions = dict(zip(keys, pool.map(self._fetch_fixed, keys), strict=True))
        return _Contents(fixed, descriptions, tiling_of(attrs))

    def _fetch_fixed(self, key: str) -> bytes:
        if (content := self._source.get(key)) is None:
            raise self._lost(key, "every cube has it")
        return content

    def _fetch(self, key: str) -> bytes | None:
        if key in self._contents.fixed:
            return self._contents.descriptions.get(key) or self._fetch_fixed(key)
        if (content := self._source.get(key)) is not None:
            return content
        if (tile := self._tile_of(key)) is None:
            return None
        is_done = self._source.get(f"{TILES}/{tile}") is not None
        # A proxy that has lost its server denies the record too, and every other file.
        if not is_done and self._source.get(f"regime/{ROOT_FILE}") is None:
            raise OSError(
                f"The cube at {self} is no longer there. Check that it was not moved or deleted, "
                "and that its server and any proxy are running. Then open it again."
            )
        # The tile may have been finished, or the server come back, since the first answer.
        if (content := self._source.get(key)) is None and is_done:
            raise self._lost(key, "its tile is recorded as done")
        return content

    def _tile_of(self, key: str) -> int | None:
        name, *rest = key.split("/")
        variable = ALL_VARIABLES.get(usual_name(name))
        if variable is None or rest[:1] != ["c"]:
            return None
        counts = self._contents.tiling.counts
        if len(rest) != 1 + len(counts) + len(variable.extra):  # an axis with a measure's name
            return None
        position = [int(index) for index in rest[1 : 1 + len(counts)]]
        return int(np.ravel_multi_index(position, counts)) if counts else 0

    def _lost(self, key: str, evidence: str) -> OSError:
        return OSError(
            f"{self}/{key} is missing, though {evidence}. Check any proxy on the way, and that "
            "the cube was copied whole. To mend the cube itself, run sweep status --verify on "
            "it and then its job again."
        )

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("A cube's chunks are read whole.")
        content = await asyncio.to_thread(self._fetch, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key, default_buffer_prototype()) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list(self) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(lambda: self._contents.fixed):
            yield key

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self.list():
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        names = [key.removeprefix(folder).split("/")[0] async for key in self.list_prefix(folder)]
        for name in dict.fromkeys(names):
            yield name
