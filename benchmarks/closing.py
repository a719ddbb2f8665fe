"""Fetches and scans one day of every instrument, which is the work that a close benchmark times."""

import datetime as dt
from functools import cache

from app.bars.rows import Rows
from app.context import open_context
from app.core.settings import Settings
from app.core.work import Work
from app.fetching.providers.base import ProviderReply, Request
from app.fetching.providers.simulated import simulated_bars
from app.fetching.rounds import fetch
from app.jobs.engines import open_engine, workers_for
from app.jobs.scanning import days_due, scan
from app.markets.calendar import Calendar
from app.markets.instruments import get_instruments


class InstantVendor:
    """A fake provider that returns cached simulated bars at once.

    It keeps the network, and the simulator's own work, out of the measurement. Symbols share
    `templates` distinct series of bars.
    """

    source = "simulated"

    def __init__(self, templates: int) -> None:
        self._templates = templates

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return calendar.last_closed(now)

    def fetch(self, request: Request) -> ProviderReply:
        template = (int(request.symbol[1:]) - 1) % self._templates + 1
        return ProviderReply([_day(template, request.calendar, request.last)])


@cache
def _day(template: int, calendar: Calendar, index: int) -> Rows:
    """Return the simulated bars of the symbol S<template> for the trading day with this index."""
    return simulated_bars(f"S{template}", calendar, range(index, index + 1))


def one_close(day: str, workers: int, templates: int) -> None:
    """Fetch and scan `day` for every instrument, with the clock set to that evening.

    `templates` is the number of distinct simulated series that the instruments share.
    """
    context, work = (
        open_context(Settings(), lambda: dt.datetime.fromisoformat(f"{day}T23:00Z")),
        Work(),
    )
    with context.database.read() as connection:
        fetch(context, get_instruments(connection), {"simulated": InstantVendor(templates)}, work)
        instruments = get_instruments(connection)
    with open_engine(workers_for(days_due(context, instruments), workers)) as engine:
        scan(context, instruments, engine, work)
    assert not work.errors, work.errors[:3]
