"""Decides who may call the server, by API key or by the Host and Origin headers.

The header checks protect a server that has no keys, and a browser that is signed in by cookie.
"""

import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPBearer
from fastapi.security.utils import get_authorization_scheme_param

from app.access.keys import ApiKey, find_key, keys_are_on
from app.core.errors import Forbidden, Unauthorized
from app.core.settings import Settings
from app.web.state import server_state

KEY_COOKIE = "rangewatch_key"
_READS = ("GET", "HEAD", "OPTIONS")
_STORES_NOTHING = "/api/v1/what-if"
_BEARER = HTTPBearer(
    auto_error=False,
    description="An API key from `rangewatch keys create`. It is needed once any key has been "
    "created.",
)


def authorize(request: Request) -> ApiKey | None:
    """Check that a request is allowed, and return its API key, or None if no key is required.

    Raise Unauthorized if a required key is missing or unknown. Raise Forbidden for a write with a
    read key, or for a Host or Origin header that is not allowed.
    """
    server = server_state(request)
    scheme, token = get_authorization_scheme_param(request.headers.get("authorization"))
    in_header = token if scheme.lower() == "bearer" and token else request.headers.get("x-api-key")
    presented_key = in_header or request.cookies.get(KEY_COOKIE)
    with server.context.database.read() as connection:
        key = find_key(connection, presented_key) if presented_key else None
        if key is None and (server.always_needs_key or keys_are_on(connection)):
            raise Unauthorized(
                "The key is unknown or revoked."
                if presented_key
                else "Send an API key as `Authorization: Bearer KEY`."
            )
    if key is None:
        _check_host(request, server.context.settings)
    if request.method not in _READS and request.scope["path"] != _STORES_NOTHING:
        # A browser adds cookies to another site's requests, but never our header.
        if not (key and in_header):
            check_origin(request, server.context.settings)
        if key and key.scope != "write":
            raise Forbidden(f"The key {key.name!r} can only read. This needs a write key.")
    return key


async def caller(
    request: Request, _documented: Annotated[object, Depends(_BEARER)]
) -> ApiKey | None:
    """Return the API key that `KeyCheck` accepted for this request, or None if none is required.

    A route that depends on this function is marked in OpenAPI as needing a key.
    """
    key: ApiKey | None = request.state.key
    return key


Caller = Annotated[ApiKey | None, Depends(caller)]


def check_origin(request: Request, settings: Settings) -> None:
    """Raise Forbidden if a browser sent the request from another site that is not allowed."""
    origin = request.headers.get("origin")
    if origin is None:
        allowed = request.headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    else:
        address = origin.partition("://")[2].lower()
        our_hosts = [request.headers.get("host", ""), *settings.allowed_hosts]
        allowed = origin in settings.cors_origins or (
            bool(address) and address in map(str.lower, our_hosts)
        )
    if not allowed:
        raise Forbidden("Pages on another origin may not write. See RANGEWATCH_CORS_ORIGINS.")


def is_loopback(host: str) -> bool:
    """Return whether a host is "localhost" or a loopback address such as 127.0.0.1."""
    address = _as_address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _check_host(request: Request, settings: Settings) -> None:
    """Raise Forbidden unless the Host header is localhost, an IP address or an allowed host.

    This stops DNS rebinding, which needs a host name that the attacker controls.
    """
    host = request.headers.get("host", "").lower()
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    allowed = {entry.lower() for entry in settings.allowed_hosts}
    if not (name == "localhost" or _as_address(name) or {name, host} & allowed):
        raise Forbidden("This host name is not in RANGEWATCH_ALLOWED_HOSTS, and keys are off.")


def _as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Return the host as an IP address, or None if it is not one."""
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
