"""Who may call: API keys, and the Host and Origin checks that stand in for them."""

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
_BEARER = HTTPBearer(auto_error=False, description="Needed once a key has been made.")


def authorize(request: Request) -> ApiKey | None:
    """The caller's key, or None while keys are off."""
    server = server_state(request)
    scheme, token = get_authorization_scheme_param(request.headers.get("authorization"))
    in_header = token if scheme.lower() == "bearer" and token else request.headers.get("x-api-key")
    offered = in_header or request.cookies.get(KEY_COOKIE)
    with server.context.database.read() as connection:
        key = find_key(connection, offered) if offered else None
        if key is None and (server.always_needs_key or keys_are_on(connection)):
            raise Unauthorized(
                "The key is unknown or revoked."
                if offered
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
    """The key that the gate let in. Depending on this marks a route as guarded in OpenAPI."""
    key: ApiKey | None = request.state.key
    return key


Caller = Annotated[ApiKey | None, Depends(caller)]


def check_origin(request: Request, settings: Settings) -> None:
    origin = request.headers.get("origin")
    if origin is None:
        allowed = request.headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    else:
        address = origin.partition("://")[2].lower()
        own = [request.headers.get("host", ""), *settings.allowed_hosts]
        allowed = origin in settings.cors_origins or (
            bool(address) and address in map(str.lower, own)
        )
    if not allowed:
        raise Forbidden("Pages on another origin may not write. See RANGEWATCH_CORS_ORIGINS.")


def is_loopback(host: str) -> bool:
    address = _as_address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _check_host(request: Request, settings: Settings) -> None:
    """Stops DNS rebinding, which needs a name that someone else controls."""
    host = request.headers.get("host", "").lower()
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    allowed = {entry.lower() for entry in settings.allowed_hosts}
    if not (name == "localhost" or _as_address(name) or {name, host} & allowed):
        raise Forbidden("This host name is not in RANGEWATCH_ALLOWED_HOSTS, and keys are off.")


def _as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
