"""What every request must pass before a route sees it."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sweep._cube.web import is_loopback
from sweep._service.settings import MAX_BODY_BYTES, Refused, Settings

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_MOST_DRAINED_BYTES = 16 * MAX_BODY_BYTES
_PROXY = "Behind a proxy, start the server with --public-url and the address that browsers use."


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app, self.settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers, path = Headers(scope=scope), scope["path"]
        try:
            self._check_host(headers)
            if not (path in ("/", "/openapi.json") or path.startswith("/static/")):
                self._check_site(headers)
                self._check_token(headers)
            pending: list[Message] = [
                {"type": "http.request", "body": await _body(headers, receive)}
            ]
        except Refused as refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
            response = JSONResponse({"detail": str(refusal)}, refusal.status, challenge)
            return await response(scope, receive, send_guarded)

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        await self.app(scope, replay, send_guarded)

    def _check_host(self, headers: Headers) -> None:
        """Another site can point its own name at 127.0.0.1, and so pass for this one.

        A server that listens beyond loopback goes by names that it cannot know. There the token,
        which a browser never sends by itself, stops such a site.
        """
        try:
            name = urlsplit("//" + headers.get("host", "")).hostname
        except ValueError:
            name = None
        public = self.settings.public
        is_known = is_loopback(name) or (public is not None and name == public.name)
        if is_loopback(self.settings.host) and not is_known:
            raise Refused(
                403, f"The Host header is not this server's. Use localhost or 127.0.0.1. {_PROXY}"
            )

    def _check_site(self, headers: Headers) -> None:
        host, public = headers.get("host", ""), self.settings.public
        own = [f"{scheme}://{host}" for scheme in ("http", "https")]
        if public is not None:
            # A proxy may drop the port from Host, and another port or scheme is another site.
            own = [public.origin] if public.is_host(host) else [public.origin, *own]
        site = headers.get("sec-fetch-site", "none")
        if headers.get("origin", own[0]) not in own or site not in ("none", "same-origin"):
            raise Refused(
                403, f"The request's Origin is another site. Use this server's own page. {_PROXY}"
            )

    def _check_token(self, headers: Headers) -> None:
        if self.settings.token is None:
            return
        scheme, _, given = headers.get("authorization", "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(), self.settings.token.encode())
        if scheme.lower() != "bearer" or not matches:
            raise Refused(
                401, "The token is missing or wrong. Set SWEEP_TOKEN to this server's token."
            )


async def _body(headers: Headers, receive: Receive) -> bytes:
    refusal = Refused(
        413, f"The request is over {MAX_BODY_BYTES // 2**20} MB. Use ranges or fewer listed points."
    )
    if int(headers.get("content-length", 0)) > _MOST_DRAINED_BYTES:
        raise refusal
    parts, size, more = [], 0, True
    # Read on past the limit: a client that is cut off while sending never sees the answer.
    while more and size <= _MOST_DRAINED_BYTES:
        message = await receive()
        part, more = message.get("body", b""), message.get("more_body", False)
        if (size := size + len(part)) <= MAX_BODY_BYTES:
            parts.append(part)
    if size > MAX_BODY_BYTES:
        raise refusal
    return b"".join(parts)
