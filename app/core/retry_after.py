"""Reads from a reply's HTTP headers how long the server wants us to wait before a retry."""

import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime

_LONGEST_WAIT_SECONDS = 86_400.0  # so that one odd header cannot block a vendor or target for good


def seconds_asked(headers: Mapping[str, str]) -> float:
    """Return the seconds that a reply's headers ask us to wait, up to one day.

    This reads Retry-After, as seconds or a date, or else X-RateLimit-Reset. The result is 0 if the
    header is missing or unreadable.
    """
    text = headers.get("Retry-After", "").strip()
    try:
        if not text:
            seconds = float(headers.get("X-RateLimit-Reset", 0)) - time.time()
        elif text[0].isalpha():
            seconds = parsedate_to_datetime(text).timestamp() - time.time()
        else:
            seconds = float(text)
    except ValueError:
        return 0.0
    return min(seconds, _LONGEST_WAIT_SECONDS) if seconds > 0 else 0.0
