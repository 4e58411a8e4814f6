"""Requests to a sweep service, and a zarr store that reads a cube through them."""

import asyncio
import http.client
import ipaddress
import json
import re
import urllib.request
from collections.abc import AsyncIterator, Iterable
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype

from sweep._cube.places import ROOT_FILE
from sweep._errors import InputError

NO_CUBE = "Sweep-No-Cube"
"""The header that tells a cube that is gone from a chunk that is pending. Both are a 404."""
_TIMEOUT_SECONDS = 180


class Refusal(InputError):
    """The server answered, and said no."""

    def __init__(self, message: str, is_absent_file: bool = False) -> None:
        super().__init__(message)
        self.is_absent_file = is_absent_file


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        """A redirect would carry the token to an address that the user never gave."""


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def is_key(key: str) -> bool:
    """Whether `key` names a file inside a cube, on any system."""
    return all(re.fullmatch(r"[^.\\:\0][^\\:\0]*", part) for part in key.split("/"))


def check_token(token: str) -> None:
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError("A token is made of ASCII letters, digits and signs, with no spaces.")


def request(url: str, token: str | None, method: str = "GET", body: Any = None) -> bytes:
    """Raises `Refusal` if the server says no, and `OSError` if it cannot be reached or fails."""
    headers = {"Content-Type": "application/json"} if body is not None else {}
    if token:
        check_token(token)
        headers["Authorization"] = f"Bearer {token}"
    proxies = urllib.request.ProxyHandler({} if is_loopback(urlsplit(url).hostname) else None)
    data = None if body is None else json.dumps(body).encode()
    try:
        with urllib.request.build_opener(proxies, _NoRedirects).open(
            urllib.request.Request(url, data, headers, method=method), timeout=_TIMEOUT_SECONDS
        ) as response:
            return response.read()
    except HTTPError as error:
        with error:
            message = _message(url, error)
        if error.code >= 500:
            raise OSError(message) from None
        raise Refusal(message, error.code == 404 and NO_CUBE not in error.headers) from None
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise OSError(f"Cannot reach {url}: {cause}. Check that the server is running.") from None


def _message(url: str, error: HTTPError) -> str:
    if error.code < 400:
        return f"{url} redirects to {error.headers['Location']}. If you trust that, use it instead."
    try:
        return str(json.loads(error.read())["detail"])
    except (OSError, ValueError, KeyError, TypeError):
        return f"{url} answered {error.code} {error.reason}. Check the address."


class WebStore(Store):
    """Read-only. The cube's root file names its arrays, so the server need not list folders."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, url: str, token: str | None) -> None:
        super().__init__(read_only=True)
        self._url, self._token = url.rstrip("/"), token

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WebStore) and other._url == self._url

    def __repr__(self) -> str:
        return self._url

    def fetch(self, key: str) -> bytes | None:
        try:
            return request(f"{self._url}/{quote(key)}", self._token)
        except Refusal as refusal:
            if refusal.is_absent_file:
                return None
            raise

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("A cube's chunks are read whole.")
        content = await asyncio.to_thread(self.fetch, key)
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
        root = await asyncio.to_thread(self.fetch, ROOT_FILE)
        for key in json.loads(json.loads(root or b"")["attributes"]["checksums"]):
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
