"""Turns errors into RFC 9457 problem documents for the API, and error pages for the dashboard."""

import logging
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.core.database import OUTAGES
from app.core.errors import RangewatchError, describe, describe_invalid, storable
from app.web.pages.rendering import render

log = logging.getLogger(__name__)
_MEDIA_TYPE = "application/problem+json"
_FOR_PROGRAMS = ("/api/", "/metrics", "/readyz", "/healthz")


class Problem(BaseModel):
    """An error reply in the format of RFC 9457. `detail` says what went wrong."""

    type: str = "about:blank"
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(examples=["QQQ is not watched. Add it, or import its bars."])


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": meaning,
        "content": {_MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
    for status, meaning in (
        ("4XX", "The request was refused."),
        (503, "The database is not available."),
    )
}


def handle_errors(app: FastAPI) -> None:
    """Make the application answer every exception with `error_response`."""
    kinds = (RangewatchError, RequestValidationError, HTTPException, ClientDisconnect, *OUTAGES)
    for kind in (*kinds, Exception):
        app.add_exception_handler(kind, error_response)


def error_response(request: Request, error: Exception) -> Response:
    """Return the response for an error: a problem document for programs, or else an error page.

    A dashboard user who lacks a valid key is redirected to the login page.
    """
    status, detail = _status_and_detail(error)
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=storable(detail),
    )
    if not request.url.path.startswith(_FOR_PROGRAMS):
        if status == 401:
            here = f"{request.url.path}?{request.url.query}".rstrip("?")
            return RedirectResponse(f"/login?{urlencode({'next': here})}", 303)
        return render(request, "error.html", status_code=status, problem=problem)
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else getattr(error, "headers", None)
    return Response(problem.model_dump_json(), status, headers, _MEDIA_TYPE)


def _status_and_detail(error: Exception) -> tuple[int, str]:
    """Return the HTTP status code for an error, and a message that is safe to show the caller."""
    if isinstance(error, RangewatchError):
        return error.status, str(error)
    if isinstance(error, RequestValidationError):
        return 422, describe_invalid(error.errors())
    if isinstance(error, HTTPException):
        return error.status_code, str(error.detail)
    if isinstance(error, ClientDisconnect):
        return 400, "The upload was cut short, and nothing was stored."
    if isinstance(error, OUTAGES):
        log.warning("The database is not available: %s", describe(error))
        return 503, "The database is not available. Try again shortly."
    return 500, "Something unexpected went wrong. The server's log has the details."
