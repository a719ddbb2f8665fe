"""Reads mainland Chinese funds' splits and distributions from the vendor Sina.

Sina lists running totals, so each split or distribution is the change between two rows.
"""

import datetime as dt
import json
from dataclasses import replace
from itertools import pairwise
from typing import Any

from app.core.settings import Settings
from app.fetching.providers.base import ProviderError, ProviderReply
from app.fetching.providers.http import VendorClient
from app.prices.actions import Action, ActionKind, vendor_actions

_HOST = "https://finance.sina.com.cn"
_FAILURES_TO_GIVE_UP = 3  # in a row
_ROUNDING = 1e-9


class SinaActions:
    """A client that fetches Chinese funds' splits and distributions from the vendor Sina.

    Bars are not stored until it has answered, so it never retries. After three failures in a row it
    sends no more requests, so make a new one for each round of fetching.
    """

    def __init__(self, settings: Settings, client: VendorClient) -> None:
        self._host = settings.host_beside("sina_url", _HOST)
        self._client = client.trying_once("Sina")
        self._failures: list[ProviderError] = []

    def added_to(self, delivery: ProviderReply, code: str) -> ProviderReply:
        """Fetch a fund's splits and distributions, and add them to a copy of the reply `delivery`.

        `code` is the fund's symbol as Sina spells it, such as "sh510050". If Sina fails, the
        returned reply keeps its bars and notes the failure.
        """
        if len(failures := self._failures) >= _FAILURES_TO_GIVE_UP:
            return delivery.without_actions(failures[-1])
        try:
            actions = self._client.get(f"{self._host}/realstock/company/{code}/hfq.js", _parse, {})
        except ProviderError as error:
            self._failures.append(error)
            return delivery.without_actions(error)
        self._failures = []
        if actions is None:
            return delivery
        everything = dt.date.min, dt.date.max
        return replace(delivery, actions=actions, actions_span=everything, actions_source="sina")


def _parse(status: int, body: str) -> list[Action] | None:
    """Return the splits and distributions in Sina's reply, or None if it has no table of them.

    Sina keeps no such table for a company's shares, for example.
    """
    if status == 404:
        return None
    if status != 200:
        raise ProviderError(f"Sina answered HTTP {status}.")
    table, _end = json.JSONDecoder().raw_decode(body, body.index("{"))
    rows: list[dict[str, Any]] = sorted(table["data"] or [], key=lambda row: row["d"])
    if not rows or any("s" not in row or "u" not in row for row in rows):
        return None
    reported: list[tuple[dt.date, ActionKind, float]] = []
    for before, row in pairwise(rows):
        day = dt.date.fromisoformat(row["d"])
        ratio, cash = (
            float(row["s"]) / (float(before["s"]) or 1),
            float(row["u"]) - float(before["u"]),
        )
        if abs(ratio - 1) > _ROUNDING:
            reported.append((day, "split", round(ratio, 9)))
        if cash > _ROUNDING:  # Sina's cash is per share after the split, and ours before it
            reported.append((day, "distribution", round(cash * ratio, 9)))
    return vendor_actions(reported)
