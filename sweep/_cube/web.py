"""Requests to a sweep service, or to any site that hosts a cube."""

import http.client
import ipaddress
import json
import os
import re
import urllib.request
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit

from sweep._errors import InputError

NO_CUBE = "Sweep-No-Cube"
"""The header that tells a cube that is gone from a chunk that is pending. Both are a 404."""
_NO_FILE = "The cube has no such file."
"""How every release of the service words its own 404 for a pending chunk."""
_SERVED = re.compile(r"/api/jobs/[^/]+/cube/?$")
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


class Site:
    """The files of a cube at an http(s) address."""

    def __init__(self, url: str, token: str | None) -> None:
        self._url, self._is_service = url.rstrip("/"), bool(_SERVED.search(url))
        # The environment's token is for a service, not for any site that hosts a cube.
        self._token = os.environ.get("SWEEP_TOKEN") if token is None and self._is_service else token

    def __str__(self) -> str:
        return self._url

    def get(self, key: str) -> bytes | None:
        url = f"{self._url}/{quote(key)}"
        try:
            return request(url, self._token)
        except Refusal as refusal:
            if not refusal.is_absent_file:
                raise
            if self._is_service and str(refusal) != _NO_FILE:
                raise Refusal(
                    f"{url} got a 404 that is not the sweep service's own. Check the address, "
                    "that the service is running, and that any proxy passes its answers on."
                ) from None
            return None
