"""Cubes in S3. Credentials, region and endpoint come from the usual AWS settings."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from http import HTTPStatus
from typing import Any

from sweep._cube.fetching import FetchingStore
from sweep._cube.root import ROOT_FILE
from sweep._cube.schema import TILES
from sweep._errors import InputError, needs_extra

with needs_extra("s3", "An s3:// store"):
    import s3fs
    from botocore.exceptions import BotoCoreError, ClientError

_KEYS_PER_DELETE = 1000
"""The most that S3 takes in one request."""
_CONFLICT_PAUSES = (0.1, 0.2, 0.5, 1, 2, 4, 8)


class Bucket:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        if "?versionId=" in url:  # s3fs would cut every key short there
            raise InputError(f"{url} names a version of one file. Leave out ?versionId=.")

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Bucket, (self.url,)  # a worker uses its own credentials

    @cached_property
    def _files(self) -> Any:
        # With more concurrency, s3fs asks for each file's size before it reads the file.
        return s3fs.S3FileSystem(
            use_listings_cache=False, skip_instance_cache=True, max_concurrency=1
        )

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
        for pause in _CONFLICT_PAUSES:
            if self._settle_root(files[ROOT_FILE]):
                return
            time.sleep(pause)
        raise OSError(
            f"Cannot create {self}: other writes to it keep getting in the way. "
            "Wait for them to end, and run the command again."
        )

    def _settle_root(self, content: bytes) -> bool:
        """Whether there is now a root file, whoever wrote it."""
        with self._reached():
            try:
                self._files.pipe_file(f"{self.url}/{ROOT_FILE}", content, mode="create")
            except OSError as error:
                # By status, since s3fs knows a lost race only in one of its wordings.
                answer = getattr(error.__cause__, "response", None) or {}
                status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode")
                if status == HTTPStatus.CONFLICT:  # the rival's put is under way, and may yet fail
                    return False
                if status != HTTPStatus.PRECONDITION_FAILED:
                    raise
        return True

    def clear(self) -> None:
        bucket, _, folder = self.url.removeprefix("s3://").partition("/")
        with self._reached():
            keys = {path.partition("/")[2] for path in self._files.find(self.url)}
        root = f"{folder}/{ROOT_FILE}"
        records = {key for key in keys if key.startswith(f"{folder}/{TILES}/")}
        # Records first and the root last, so that a kill leaves a cube that tells the truth.
        for stage in (sorted(records), sorted(keys - records - {root}), [root]):
            for first in range(0, len(stage), _KEYS_PER_DELETE):
                self._delete_all(bucket, stage[first : first + _KEYS_PER_DELETE])

    def _delete_all(self, bucket: str, keys: Sequence[str]) -> None:
        # s3fs's rm reads [, * and ? as patterns, and says nothing of keys that it could not delete.
        wanted = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
        with self._reached():
            answer = self._files.call_s3("delete_objects", Bucket=bucket, Delete=wanted)
        if failures := answer.get("Errors"):
            first = failures[0]
            raise OSError(
                f"Cannot replace {self}: {first.get('Key')} was not deleted "
                f"({first.get('Message') or first.get('Code')}). Check that you may delete there "
                "and overwrite it again, or choose another path."
            )

    def free_bytes(self) -> float:
        return float("inf")

    def zarr_store(self) -> Any:
        return FetchingStore(self)
