"""Listings are patient data: only the holder of the token, on our own origin, gets in."""

import secrets

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from jtite_jax.listing.cells.sheet import MAX_LISTING_MEGABYTES

VISITOR = "jtite.visitor"  # in a request's scope: which browser it is
_COOKIE_SECONDS = 30 * 86400  # so that it outlasts the browser; it means nothing to another server
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-frame-options", b"DENY"),
    (b"referrer-policy", b"same-origin"),
]


class Guard:
    def __init__(self, inner: ASGIApp, port: int, token: str) -> None:
        self.inner, self.token = inner, token
        self.hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        self.cookie = f"jtite-{port}"  # cookies know no ports, and two apps may run at once
        self.visitors: set[str] = set()  # a cookie holds one of these, and never the token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.inner(scope, receive, send)
        request = HTTPConnection(scope)
        refusal = self._refusal(request)
        if refusal and scope["type"] == "websocket":
            return await send({"type": "websocket.close", "code": 1008})
        if refusal:
            return await PlainTextResponse(*refusal)(scope, receive, send)
        visitor = self._visitor(request)
        if self._has_token(request):
            self.visitors.add(visitor := visitor or secrets.token_urlsafe(24))
            onwards = RedirectResponse("/", 303)  # so that the token leaves the address bar
            # A strict cookie would be held back when the address is clicked in another page.
            onwards.set_cookie(self.cookie, visitor, _COOKIE_SECONDS, httponly=True, samesite="lax")
            return await onwards(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        await self.inner({**scope, VISITOR: visitor}, receive, with_headers)

    def _has_token(self, request: HTTPConnection) -> bool:
        given = request.query_params.get("token", "").encode()
        return request.scope["type"] == "http" and secrets.compare_digest(
            given, self.token.encode()
        )

    def _visitor(self, request: HTTPConnection) -> str | None:
        given = request.cookies.get(self.cookie, "").encode()
        matches = (key for key in self.visitors if secrets.compare_digest(given, key.encode()))
        return next(matches, None)

    def _refusal(self, request: HTTPConnection) -> tuple[str, int] | None:
        headers = request.headers
        address = f"http://{headers.get('host')}"
        # A browser always names the origin of a WebSocket, and another port is another origin.
        origin = headers.get("origin", address if request.scope["type"] == "http" else None)
        if headers.get("host") not in self.hosts or origin != address:
            return "This page answers only to its own address.", 403
        if not (self._has_token(request) or self._visitor(request)):
            return "Open the address that `jtite app` printed, with its token.", 403
        length = headers.get("content-length", "0")
        if (
            "transfer-encoding" in headers
            or not length.isdecimal()
            or int(length) > MAX_LISTING_MEGABYTES * 2**20
        ):
            return f"The file is larger than the limit of {MAX_LISTING_MEGABYTES} MB.", 413
        return None
