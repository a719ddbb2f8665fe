"""What the routes share: filters, ETags, and lists as JSON or CSV."""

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
    if moment and not 1970 <= moment.year < 9000:
        raise ValueError("the year is out of range")
    return moment and (moment if moment.tzinfo else moment.replace(tzinfo=dt.UTC))


RowId = Annotated[int, Path(ge=1, le=LARGEST_ID)]
From = Annotated[dt.date | None, Query(alias="from", description="The first day.")]
To = Annotated[dt.date | None, Query(alias="to", description="The last day.")]
AsOf = Annotated[
    dt.datetime | None,
    Query(description="Answer as we would have then. UTC unless it has an offset."),
    AfterValidator(_in_utc),
]


@dataclass(frozen=True)
class Listing:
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
        """One page or, for CSV without a limit, every row."""
        whole = self.as_csv and self.limit is None
        selection = replace(
            self.selection, limit=LARGEST_PAGE if whole else self.limit or default_limit
        )

        server = server_state(self.request)

        def page_at(cursor: str | None) -> tuple[str, str | None]:
            with server.context.database.read() as connection:
                page = read(connection, replace(selection, cursor=cursor))
            return _csv(model, page) if self.as_csv else page.model_dump_json(), page.next_cursor

        def csv_parts(text: str, cursor: str | None) -> Iterator[str]:
            yield text
            while cursor:
                text, cursor = page_at(cursor)
                yield text.partition("\n")[2]

        question = str(self.request.url), self.as_csv
        text, next_cursor = server.turns.take(question, lambda: page_at(selection.cursor))
        if whole and next_cursor:
            return StreamingResponse(csv_parts(text, next_cursor), media_type=_CSV)
        response = _tagged(self.request, text, _CSV if self.as_csv else "application/json")
        if next_cursor:
            following = self.request.url.include_query_params(cursor=next_cursor)
            response.headers["Link"] = f'<?{following.query}>; rel="next"'
        return response


async def _own_listing(
    request: Request,
    first: From = None,
    last: To = None,
    limit: Annotated[int | None, Query(ge=1, le=LARGEST_PAGE)] = None,
    cursor: Annotated[str | None, Query(description="A page's `next_cursor`.")] = None,
    format: Annotated[
        Literal["json", "csv"] | None, Query(description="CSV gives all rows unless limited.")
    ] = None,
) -> Listing:
    as_csv = format == "csv" if format else request.headers.get("accept", "").startswith("text/csv")
    return Listing(request, Selection(None, first, last, cursor=cursor), limit, as_csv)


# For lists under one instrument, whose symbol is in the path.
OwnListed = Annotated[Listing, Depends(_own_listing)]


async def _listing(
    own: OwnListed,
    symbol: Annotated[str | None, Query(examples=["SPY"])] = None,
    tag: Annotated[str | None, Query(description="Only instruments that have it.")] = None,
) -> Listing:
    return replace(own, selection=replace(own.selection, symbol=symbol, tag=tag))


Listed = Annotated[Listing, Depends(_listing)]


def respond(request: Request, model: BaseModel) -> Response:
    return _tagged(request, model.model_dump_json(), "application/json")


def _tagged(request: Request, text: str, media_type: str) -> Response:
    body = text.encode()
    headers = {"ETag": f'"{hashlib.sha256(body).hexdigest()[:32]}"', "Vary": "Accept"}
    known = request.headers.get("if-none-match", "")
    if known == "*" or headers["ETag"] in known:
        return Response(status_code=304, headers=headers)
    return Response(body, media_type=media_type, headers=headers)


def _csv(model: type[Item], page: Page[Item]) -> str:
    stream = io.StringIO()
    write_csv(stream, model, page.items)
    return stream.getvalue()
