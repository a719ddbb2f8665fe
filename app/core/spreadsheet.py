"""Writes CSV that is safe to open in a spreadsheet, as no text in it can run as a formula."""

import csv
import datetime as dt
import json
from collections.abc import Iterable
from typing import TextIO

from pydantic import BaseModel

from app.core.paging import Item

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(stream: TextIO, model: type[Item], items: Iterable[Item]) -> None:
    """Write the items to the stream as CSV, with a header and a column per field of `model`."""
    columns = list(model.model_fields)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(getattr(item, column)) for column in columns] for item in items)


def _cell(value: object) -> object:
    """Return a value as it is written in a CSV cell. Text that looks like a formula is escaped."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, BaseModel):
        return value.model_dump_json()
    if isinstance(value, dict):
        return json.dumps(value, default=str)
    if isinstance(value, list):
        value = " | ".join(str(item) for item in value)
    if isinstance(value, str):
        text = value.replace("\r", " ")
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return value
