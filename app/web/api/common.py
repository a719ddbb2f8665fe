"""Provides what the API routes share: filters, paging, ETags, and lists as JSON or CSV."""

import datetime as dt
import hashlib
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from fastapi import Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import AfterValidator, BaseModel

from app.core.database import LARGEST_ID
from app.core.paging import LARGEST_PAGE, Item, Page, Selection
from app.core.spreadsheet import write_csv
from app.web.state import server_state

_CSV = "text/csv; charset=utf-8"
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


def _in_utc(moment: dt.datetime | None) -> dt.datetime | None:
    """Label a time that has no zone as UTC, and refuse a year before 1970 or from 9000 on."""
    if moment is None:
        return None
    if not 1970 <= moment.year < 9000:
        raise ValueError("the year is out of range")
    return moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC)


RowId = Annotated[int, Path(ge=1, le=LARGEST_ID)]
From = Annotated[dt.date | None, Query(alias="from", description="The first day to include.")]
To = Annotated[dt.date | None, Query(alias="to", description="The last day to include.")]
AsOf = Annotated[
    dt.datetime | None,
    Query(
        description="Gives the answer as it stood at this past time, without later corrections. "
        "The time is in UTC unless it has an offset."
    ),
    AfterValidator(_in_utc),
]


@dataclass(frozen=True)
class Listing:
    """A request for a list, with its filters, its page size and its format (JSON or CSV)."""

    request: Request
    selection: Selection
    limit: int | None
    as_csv: bool

    def respond(
        self,
        model: type[Item],
        read: Callable[[sa.Connection, Selection], Page[Item]],
        default_limit: int = 100,
    ) -> Response:
        """Respond with one page of the list or, for CSV without a `limit`, with every row.

        `read` fetches one page from the database, and `model` is the type of the page's items.
        """
        wants_every_row = self.as_csv and self.limit is None
        selection = replace(
            self.selection, limit=LARGEST_PAGE if wants_every_row else self.limit or default_limit
        )

        server = server_state(self.request)

        def page_at(cursor: str | None) -> tuple[str, str | None]:
            """Return the page at `cursor` as text, and the next page's cursor if there is one."""
            with server.context.database.read() as connection:
                page = read(connection, replace(selection, cursor=cursor))
            return _csv(model, page) if self.as_csv else page.model_dump_json(), page.next_cursor

        def csv_parts(text: str, cursor: str | None) -> Iterator[str]:
            """Yield the first page's CSV `text`, and then each later page without its header."""
            yield text
            while cursor:
                text, cursor = page_at(cursor)
                yield text.partition("\n")[2]

        request_key = str(self.request.url), self.as_csv
        text, next_cursor = server.turns.take(request_key, lambda: page_at(selection.cursor))
        if wants_every_row and next_cursor:
            return StreamingResponse(csv_parts(text, next_cursor), media_type=_CSV)
        response = _response_with_etag(
            self.request, text, _CSV if self.as_csv else "application/json"
        )
        if next_cursor:
            following = self.request.url.include_query_params(cursor=next_cursor)
            response.headers["Link"] = f'<?{following.query}>; rel="next"'
        return response


async def _paged_listing(
    request: Request,
    first: From = None,
    last: To = None,
    limit: Annotated[
        int | None, Query(ge=1, le=LARGEST_PAGE, description="The most items on one page.")
    ] = None,
    cursor: Annotated[
        str | None, Query(description="The previous page's `next_cursor`, to get the next page.")
    ] = None,
    format: Annotated[
        Literal["json", "csv"] | None,
        Query(description="The reply's format. CSV gives all rows unless `limit` is set."),
    ] = None,
) -> Listing:
    """Read the query parameters that every list takes: dates, paging and format."""
    as_csv = format == "csv" if format else request.headers.get("accept", "").startswith("text/csv")
    return Listing(request, Selection(None, first, last, cursor=cursor), limit, as_csv)


# For lists with no `symbol` or `tag` filter, such as those of one instrument or portfolio.
OwnListed = Annotated[Listing, Depends(_paged_listing)]


async def _filtered_listing(
    listing: OwnListed,
    symbol: Annotated[str | None, Query(examples=["SPY"])] = None,
    tag: Annotated[str | None, Query(description="Only instruments with this tag.")] = None,
) -> Listing:
    """Add the `symbol` and `tag` filters to the query parameters that every list takes."""
    return replace(listing, selection=replace(listing.selection, symbol=symbol, tag=tag))


Listed = Annotated[Listing, Depends(_filtered_listing)]


def respond(request: Request, model: BaseModel) -> Response:
    """Respond with a model as JSON and an ETag, or with 304 if the client's copy is current."""
    return _response_with_etag(request, model.model_dump_json(), "application/json")


def _response_with_etag(request: Request, text: str, media_type: str) -> Response:
    """Respond with the text and its ETag, or with 304 if the request already names that ETag."""
    body = text.encode()
    headers = {"ETag": f'"{hashlib.sha256(body).hexdigest()[:32]}"', "Vary": "Accept"}
    client_etags = request.headers.get("if-none-match", "")
    if client_etags == "*" or headers["ETag"] in client_etags:
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=media_type, headers=headers)


def _csv(model: type[Item], page: Page[Item]) -> str:
    stream = io.StringIO()
    write_csv(stream, model, page.items)
    return stream.getvalue()
