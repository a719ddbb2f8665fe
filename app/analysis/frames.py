"""Converts a DataFrame of bars to a file for the importer, and records to a DataFrame."""

import datetime as dt
import io
import warnings
from collections.abc import Sequence
from typing import get_args

import pandas as pd
from pydantic import BaseModel

from app.core.errors import InvalidInput
from app.imports.files.headers import role_of
from app.imports.files.time_text import looks_like_date

_PRICES = {"high", "low", "close"}


def as_file(frame: pd.DataFrame) -> bytes:
    """Return a DataFrame of bars as a Feather file, with one row for each symbol and time."""
    if frame.empty:
        raise InvalidInput("The DataFrame is empty.")
    if isinstance(frame.columns, pd.MultiIndex):
        frame = _stack_symbols(frame)
    columns = [*_index_columns(frame), *frame.reset_index(drop=True).items()]
    plain: dict[str, pd.Series] = {}
    for name, column in columns:
        label = str(name)
        while label in plain:
            label += " "  # the importer ignores the space, and picks between the duplicates
        if role_of(label) == "symbol" and 0 < column.isna().sum() < len(column):
            raise InvalidInput(f"Row {int(column.isna().argmax()) + 1} has no symbol in {name!r}.")
        is_typed = column.dtype.kind in "iufM"
        plain[label] = column if is_typed else column.astype("string")
    stream = io.BytesIO()
    pd.DataFrame(plain).to_feather(stream, compression="uncompressed")
    return stream.getvalue()


def as_frame(model: type[BaseModel], items: Sequence[BaseModel]) -> pd.DataFrame:
    """Return pydantic records as a DataFrame with the same columns as their CSV export.

    Date and float columns keep their type even when they hold no values.
    """
    columns: dict[str, pd.Series] = {}
    for name, field in model.model_fields.items():
        values, types = (
            [getattr(item, name) for item in items],
            {field.annotation, *get_args(field.annotation)},
        )
        if types & {dt.date, dt.datetime}:
            columns[name] = pd.Series(pd.to_datetime(values, utc=dt.datetime in types))
        elif field.annotation == list[str]:
            columns[name] = pd.Series([" | ".join(value) for value in values], dtype=object)
        else:
            columns[name] = pd.Series(values, dtype=float if float in types else None)
    return pd.DataFrame(columns)


def _stack_symbols(frame: pd.DataFrame) -> pd.DataFrame:
    """Reshape a DataFrame with two levels of columns into one row for each symbol and time.

    yfinance returns that layout: fields such as High on one level, and symbols on the other.
    """
    levels = range(frame.columns.nlevels)
    roles = [{role_of(str(name)) for name in frame.columns.get_level_values(k)} for k in levels]
    symbol_levels = [k for k in levels if not roles[k] >= _PRICES]
    if len(levels) != 2 or len(symbol_levels) != 1:
        raise InvalidInput("The columns must be fields, or fields and symbols on two levels.")
    # A column with no symbol, as `reset_index` makes of the times, belongs to every symbol.
    for label in [column for column in frame.columns if column[symbol_levels[0]] == ""]:
        shared = pd.Index(frame[label], name=label[1 - symbol_levels[0]])
        frame = frame.drop(columns=[label]).set_index(shared, append=True)
    parts = [
        pd.DataFrame(frame.xs(symbol, axis=1, level=symbol_levels[0])).assign(symbol=symbol)
        for symbol in frame.columns.unique(symbol_levels[0])
    ]
    stacked = pd.concat(parts)
    prices = [name for name in stacked.columns if role_of(str(name)) in _PRICES]
    priced = stacked.dropna(subset=prices, how="all")  # times when only other symbols traded
    for symbol in set(stacked.symbol) - set(priced.symbol):
        warnings.warn(f"{symbol} has no prices, and is left out.", stacklevel=5)
    return priced


def _index_columns(frame: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Return the levels of a DataFrame's index as (column name, values) pairs.

    Plain row numbers are left out. An unnamed level is called "timestamp" if it holds times, or
    else "symbol" if the index has other levels too.
    """
    columns = []
    for level, name in enumerate(frame.index.names):
        values = pd.Series(frame.index.get_level_values(level)).reset_index(drop=True)
        if name is None and values.dtype.kind in "iu" and values.max() < 10**8:
            continue
        is_time = values.dtype.kind in "iuM" or looks_like_date(str(values[0]))
        if not is_time and name is None and frame.index.nlevels == 1:
            continue
        label = str(name or "")
        if not role_of(label) and (name is None or values.dtype.kind == "M"):
            label = "timestamp" if is_time else "symbol"
        columns.append((label, values))
    return columns
