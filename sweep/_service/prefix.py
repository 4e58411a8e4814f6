"""Lets the routes work under a proxy's path, whether the proxy strips it or passes it on."""

import re
from urllib.parse import quote, unquote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_ROUTES = re.compile(r"/(openapi\.json|(api|static)/.*)?", re.DOTALL)


class Prefix:
    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self.app, self.prefix = app, unquote(prefix)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        path = scope["path"]
        if path == self.prefix:  # the page's links are relative, and need the slash
            response = RedirectResponse(f"./{quote(path.rpartition('/')[2])}/")
            return await response(scope, receive, send)
        # Only before a route, so that a prefix such as /api is not taken off a second time.
        if _ROUTES.fullmatch(rest := path.removeprefix(self.prefix)):
            path = rest

        async def send_relative(message: Message) -> None:
            """The router redirects to the address that it saw, which is not the client's."""
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    target = urlsplit(headers["location"])._replace(scheme="", netloc="")
                    headers["location"] = "." + "/.." * (path.count("/") - 1) + target.geturl()
            await send(message)

        await self.app({**scope, "path": path}, receive, send_relative)
