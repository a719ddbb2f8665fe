"""Checks a request's API key before any route runs, and so before the body is read."""

import re

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from app.core.database import OUTAGES
from app.core.errors import RangewatchError
from app.web.guards import authorize
from app.web.problems import error_response

_OPEN_TO_ALL = re.compile(
    r"/(healthz|readyz|login|logout|docs|openapi\.json)/?|/(static|libraries)/.*"
)


class KeyCheck:
    """The ASGI middleware that refuses unauthorized requests, except on a few public paths.

    It leaves the accepted key in `request.state.key`.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not _OPEN_TO_ALL.fullmatch(scope["path"]):
            request = Request(scope)
            try:
                request.state.key = await run_in_threadpool(authorize, request)
            except (RangewatchError, *OUTAGES) as error:
                return await error_response(request, error)(scope, receive, send)
        return await self._app(scope, receive, send)
