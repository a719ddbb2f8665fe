"""Limits the size of request bodies, and adds security headers to responses."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LARGEST_FORM = 2**16
_LARGEST_LIST = 2**22
_UPLOAD = re.compile(r"POST /api/v1/instruments/[^/]+/bars")
_LISTS = re.compile(
    r"POST /api/v1/(watchlist|what-if|quotes)|PATCH /api/v1/alerts|PUT /api/v1/portfolios/.*"
)
_HEADERS = {
    # Plotly and Swagger UI style their elements inline. No script is inline.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "private, no-cache",
}


class BodyLimitAndHeaders:
    """The ASGI middleware that refuses oversized bodies, and adds security headers to responses.

    An upload of bars may have `max_upload_bytes`, a list such as holdings 4 MiB, and any other body
    64 KiB.
    """

    def __init__(self, app: ASGIApp, max_upload_bytes: int) -> None:
        self._app, self._max_upload_bytes = app, max_upload_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        route = f"{scope['method']} {scope['path']}"
        limit = _LARGEST_LIST if _LISTS.fullmatch(route) else _LARGEST_FORM
        limit = self._max_upload_bytes if _UPLOAD.fullmatch(route) else limit
        declared = Headers(scope=scope).get("content-length", "")
        received = 0

        def check(size: int) -> None:
            if size > limit:
                raise HTTPException(413, f"The body is over the limit of {limit:,} bytes.")

        async def limited() -> Message:
            nonlocal received
            check(int(declared) if declared.isdecimal() else 0)
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        async def protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        return await self._app(scope, limited, protected)
