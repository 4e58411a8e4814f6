"""What a cube needs of the place that keeps its files. `places` has the kinds of place."""

from collections.abc import Mapping
from typing import Any, Protocol


class Place(Protocol):
    def get(self, key: str) -> bytes | None: ...

    def put(self, files: Mapping[str, bytes]) -> None:
        """Write in order. Each file appears whole or not at all, and all are durable on return."""

    def delete(self, key: str) -> None: ...

    def names(self, folder: str) -> list[str]:
        """What is directly inside `folder`."""

    def create(self, files: Mapping[str, bytes]) -> None:
        """Start a cube, unless one is there. Of many that try at once, one sets its root file."""

    def clear(self) -> None: ...

    def free_bytes(self) -> float: ...

    def zarr_store(self) -> Any: ...
