"""Finds the days that changed in a user's file of bars, so that only those are stored again."""

import base64
import hashlib
from itertools import pairwise

import numpy as np

from app.bars.rows import Rows
from app.fetching.providers.base import Request

_DIGEST_BYTES = 6


def changed_days(batches: list[Rows], request: Request, known: str) -> tuple[list[Rows], str]:
    """Return the bars of a file's new or changed days, and the hashes of all its days as base64.

    `batches` are all the file's bars, and `known` is the hashes that this returned when the file
    was last read. Days that the request wants fetched again count as changed.
    """
    packed = base64.b64decode(known)
    seen = {packed[k : k + _DIGEST_BYTES] for k in range(0, len(packed), _DIGEST_BYTES)}
    changed, digests = [], []
    for rows in batches:
        days = request.calendar.locate(rows.times).days
        is_new = np.zeros(len(rows), dtype=bool)
        for start, stop in pairwise([*np.flatnonzero(np.diff(days, prepend=-1)), len(rows)]):
            content = rows.times[start:stop].tobytes() + rows.values[start:stop].tobytes()
            digests.append(hashlib.blake2b(content, digest_size=_DIGEST_BYTES).digest())
            is_wanted = request.again_from is not None and days[start] >= request.again_from
            is_new[start:stop] = is_wanted or digests[-1] not in seen
        changed.append(rows.take(is_new))
    return changed, base64.b64encode(b"".join(digests)).decode()
