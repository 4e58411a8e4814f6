"""How the chunks of a cube's variables are compressed.

Each way has a checksum, or a flipped bit would read back as a wrong number.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, Zstd
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from sweep._cube.schema import inferred_name


class Plain:
    _OPTIONS: dict[str, Any] = {"level": 1, "checksum": True}

    def codecs(self) -> list[Any]:
        return [ZstdCodec(**self._OPTIONS)]

    def encode(self, chunk: np.ndarray) -> bytes:
        return bytes(Zstd(**self._OPTIONS).encode(chunk))

    def decode(self, stored: bytes) -> Any:
        return Zstd().decode(stored)


class Shuffled:
    """Bytes sorted by their place in a number. On inferred figures, which are smooth and short, it
    is several times as quick as zstd, and that matters when few points are computed."""

    _OPTIONS: dict[str, Any] = {"cname": "lz4", "clevel": 5}

    def codecs(self) -> list[Any]:
        return [BloscCodec(shuffle="shuffle", **self._OPTIONS), Crc32cCodec()]

    def encode(self, chunk: np.ndarray) -> bytes:
        compressed = Blosc(shuffle=Blosc.SHUFFLE, **self._OPTIONS).encode(chunk)
        return bytes(CRC32C(location="end").encode(compressed))

    def decode(self, stored: bytes) -> Any:
        return Blosc().decode(CRC32C(location="end").decode(stored))


def compression_of(variables: Iterable[str]) -> Plain | Shuffled:
    return Plain() if inferred_name(variables) is None else Shuffled()
