"""Makes HTTP clients that share one User-Agent header and one set of TLS certificates."""

import ssl
from functools import cache

import httpx

from app import __version__

HEADERS = {"User-Agent": f"rangewatch/{__version__}"}


@cache
def tls_context() -> ssl.SSLContext:
    """Return the TLS settings that all HTTP clients share.

    They are cached, as loading the certificates takes longer than all else that an idle scheduler
    does when it checks for work.
    """
    return httpx.create_ssl_context()


def http_client() -> httpx.Client:
    """Return a new HTTP client with Rangewatch's User-Agent and the shared TLS settings."""
    return httpx.Client(headers=HEADERS, verify=tls_context())
