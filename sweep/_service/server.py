"""Listen, and serve until interrupted."""

import socket
from collections.abc import Callable
from types import FrameType

import uvicorn
from fastapi import FastAPI

from sweep._cube.web import check_token, is_loopback
from sweep._errors import InputError
from sweep._service.settings import Settings

_SHUTDOWN_SECONDS = 3


def listen(settings: Settings, port: int) -> tuple[socket.socket, str]:
    """The socket and its URL. Port 0 takes any that is free."""
    host = settings.host
    if settings.token is not None:
        check_token(settings.token)
    elif not is_loopback(host):
        raise InputError(
            f"Other machines could reach {host}, so it needs a token. "
            "Set SWEEP_TOKEN to a long random word, or give --token."
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port or --host."
        ) from None
    # Inherited by each connection. Without it, every small answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    name = socket.gethostname() if host in ("", "0.0.0.0", "::") else host
    return listener, f"http://{f'[{name}]' if ':' in name else name}:{listener.getsockname()[1]}"


def run(app: FastAPI, listener: socket.socket, on_signal: Callable[[], None]) -> None:
    """`on_signal` is called at once, while the app hears of a stop only after the last request."""

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            on_signal()
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app, log_level="warning", ws="none", timeout_graceful_shutdown=_SHUTDOWN_SECONDS
    )
    Server(config).run([listener])
