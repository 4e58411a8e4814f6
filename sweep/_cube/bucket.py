"""Cubes in S3. Credentials, region and endpoint come from the usual AWS settings."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

from sweep._cube.places import ROOT_FILE
from sweep._errors import InputError, needs_extra

with needs_extra("s3", "An s3:// store"):
    import s3fs
    from botocore.exceptions import BotoCoreError, ClientError


class Bucket:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        if "/" not in self.url.removeprefix("s3://"):
            raise InputError(f"{url} is a whole bucket. Name the cube, as in {self.url}/out.zarr.")

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Bucket, (self.url,)  # a worker uses its own credentials

    @cached_property
    def _files(self) -> Any:
        return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)

    @contextmanager
    def _reached(self) -> Iterator[None]:
        try:
            yield
        except (OSError, BotoCoreError, ClientError) as error:
            raise OSError(
                f"Cannot use {self.url}: {error}. Check the bucket and your AWS credentials."
            ) from None

    def get(self, key: str) -> bytes | None:
        with self._reached(), suppress(FileNotFoundError):
            return self._files.cat_file(f"{self.url}/{key}")
        return None

    def put(self, files: Mapping[str, bytes]) -> None:
        with self._reached():
            for key, content in files.items():
                self._files.pipe_file(f"{self.url}/{key}", content)

    def delete(self, key: str) -> None:
        with self._reached(), suppress(FileNotFoundError):
            self._files.rm_file(f"{self.url}/{key}")

    def names(self, folder: str) -> list[str]:
        with self._reached(), suppress(FileNotFoundError):
            paths = self._files.ls(f"{self.url}/{folder}", detail=False)
            return [path.rstrip("/").rpartition("/")[2] for path in paths]
        return []

    def create(self, files: Mapping[str, bytes]) -> None:
        # A create-only put picks the winner. Every run then fills in the other files from the root.
        with self._reached(), suppress(FileExistsError):
            self._files.pipe_file(f"{self.url}/{ROOT_FILE}", files[ROOT_FILE], mode="create")

    def clear(self) -> None:
        # Records first and the root last, so that a kill leaves a cube that tells the truth.
        with self._reached():
            paths = sorted(self._files.find(self.url))
            root = self.url.removeprefix("s3://") + "/" + ROOT_FILE
            records = [
                path
                for path in paths
                if "/tiles/" in path.removeprefix(root.removesuffix("/" + ROOT_FILE))
            ]
            for batch in (records, sorted({*paths} - {*records, root}), [root]):
                if batch:
                    self._files.rm(batch)

    def free_bytes(self) -> float:
        return float("inf")

    def zarr_store(self) -> Any:
        return self.url
