"""The risk of holdings that are not stored."""

from collections.abc import Sequence

from app.bars.timing import latest_close
from app.context import Context
from app.core.errors import InvalidInput, NotFound
from app.core.text import some_of
from app.markets.instruments import Instrument
from app.portfolios.entering.positions import positions_of
from app.portfolios.model import DayResult, WhatIf
from app.portfolios.valuing.books import open_book
from app.portfolios.valuing.panel import Panel, last_priced_day
from app.portfolios.valuing.risk import assess_risk
from app.portfolios.wording import notes_on, summary_of
from app.watchlists.adding import Watchlist
from app.watchlists.reading import ListedSymbol


def what_if(
    context: Context,
    entries: Sequence[ListedSymbol],
    left_out: str | None = None,
    *,
    allow_unwatched: bool = False,
) -> WhatIf:
    """At the last close at which any of them has a price."""
    now, unwatched = context.clock(), []
    with context.database.read() as connection:
        watchlist = Watchlist(connection, {})

        def find(entry: ListedSymbol) -> Instrument | None:
            if (found := watchlist.find(entry)) is None:
                unwatched.append(entry.fields.get("symbol", ""))
                if not allow_unwatched or len(unwatched) == len(entries):
                    raise NotFound("It is not watched, so its risk is not known. Add it first.")
            return found

        holdings, members, name = positions_of(entries, find)
        calendar, day = context.calendars.get(name), last_priced_day(connection, holdings)
        if day is None:
            raise InvalidInput("None of the holdings has been scanned yet, so none has a price.")
        index = calendar.index_through(day)
        panel = Panel(connection, members, calendar, range(index, index + 1))
        since = max(day, calendar.day(latest_close(calendar, members, now)))
        risk = assess_risk(open_book(connection, panel, since, holdings), index)
    risk.notes = notes_on(risk) + ([left_out] if left_out else [])
    if unwatched:
        risk.doubtful_share = None
        risk.notes.append(f"Left out, as not watched yet: {some_of(unwatched)}.")
    risk.summary = summary_of("It", risk, DayResult())
    return WhatIf(**dict(risk), stale=now >= calendar.close(index + 1))
