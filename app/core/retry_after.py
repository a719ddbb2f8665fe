"""How long a server has asked us to wait."""

import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime

_LONGEST = 86_400.0  # so that one odd header cannot silence a vendor or a target for good


def seconds_asked(headers: Mapping[str, str]) -> float:
    """From Retry-After, in seconds or as a date, or from X-RateLimit-Reset. 0 if unreadable."""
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
    return min(seconds, _LONGEST) if seconds > 0 else 0.0
