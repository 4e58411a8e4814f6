"""Where a cube's files live: a folder, a bucket, or memory."""

import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep._cube.root import ROOT_FILE
from sweep._cube.storage import Place
from sweep._errors import InputError


def place_at(location: str) -> Place:
    if location.startswith("s3://"):
        from sweep._cube.bucket import Bucket

        if "/" not in (url := location.rstrip("/")).removeprefix("s3://"):
            raise InputError(f"{location} is a whole bucket. Name the cube, as in {url}/out.zarr.")
        return Bucket(url)
    if "://" in location:
        raise InputError(f"Cannot keep a cube at {location}. Give a folder or an s3:// URL.")
    return Folder(Path(location).expanduser().resolve())


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._durable: set[str] = set()
        """The subfolders whose own names are known to be on the disk."""

    def __str__(self) -> str:
        return str(self.path)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def put(self, files: Mapping[str, bytes]) -> None:
        # With paths as text: a tile has a dozen files, and pathlib takes longer than the system.
        folders: set[str] = set()
        for key, content in files.items():
            path = os.path.join(self.path, key)
            try:
                _write_whole(path, content)
            except FileNotFoundError:
                self._durable.discard(os.path.dirname(key))
                os.makedirs(os.path.dirname(path), exist_ok=True)
                _write_whole(path, content)
            folders.add(folder := os.path.dirname(key))
            while folder and folder not in self._durable:
                folders.add(folder := os.path.dirname(folder))
        for folder in folders:
            _sync_folder(os.path.join(self.path, folder))
        self._durable |= folders

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(self.path / folder)
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            return [self.path.name]

    def create(self, files: Mapping[str, bytes]) -> None:
        # Built aside and renamed: zarr's own modes all fail when processes create a store at once.
        draft = Folder(self._aside())
        try:
            draft.put(files)
            draft.path.rename(self.path)
            _sync_folder(self.path.parent)
        except OSError as error:
            if self.get(ROOT_FILE) is None:
                raise InputError(
                    f"Cannot create {self}: {error.strerror}. Choose another path."
                ) from None
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)

    def clear(self) -> None:
        self._durable.clear()
        # Moved first, so that a kill never leaves part of a cube under its name.
        shutil.rmtree(self.path.rename(self._aside()), ignore_errors=True)

    def free_bytes(self) -> float:
        existing = next(path for path in (self.path, *self.path.parents) if path.exists())
        return shutil.disk_usage(existing).free

    def zarr_store(self) -> Any:
        return str(self.path)

    def _aside(self) -> Path:
        return self.path.with_name(f".sweep-{uuid.uuid4().hex}")


def _write_whole(path: str, content: bytes) -> None:
    partial = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except BaseException:
        with suppress(FileNotFoundError):
            os.unlink(partial)
        raise


def _sync_folder(path: str | Path) -> None:
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Memory:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}

    def get(self, key: str) -> bytes | None:
        return self.files.get(key)

    def put(self, files: Mapping[str, bytes]) -> None:
        self.files.update(files)

    create = put

    def delete(self, key: str) -> None:
        self.files.pop(key, None)

    def names(self, folder: str) -> list[str]:
        return [key.rpartition("/")[2] for key in list(self.files) if key.startswith(folder)]

    def clear(self) -> None:
        self.files.clear()

    def free_bytes(self) -> float:
        return float("inf")

    def zarr_store(self) -> Any:
        from zarr.core.buffer.cpu import Buffer
        from zarr.storage import MemoryStore

        return MemoryStore({key: Buffer.from_bytes(value) for key, value in self.files.items()})
