"""HTTP clients."""

import ssl
from functools import cache

import httpx

from app import __version__

HEADERS = {"User-Agent": f"rangewatch/{__version__}"}


@cache
def tls_context() -> ssl.SSLContext:
    """Loading the certificates takes longer than all else in an idle tick."""
    return httpx.create_ssl_context()


def http_client() -> httpx.Client:
    return httpx.Client(headers=HEADERS, verify=tls_context())
