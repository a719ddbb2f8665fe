"""Files dropped in a directory. They are never moved, and one that changes is read again."""

import datetime as dt
import re
import threading
import time
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from app.bars.files.containers import read_path
from app.bars.files.extraction import Table, find_tables, tables_by_symbol
from app.bars.files.options import ReadOptions
from app.bars.files.reader import combine, read_tables
from app.bars.providers.base import Delivery, ProviderError, Request
from app.bars.rows import Rows
from app.bars.store import FILE_SOURCE
from app.core.errors import InvalidInput, Unavailable, describe, describe_invalid, storable
from app.markets.calendar import Calendar
from app.markets.symbols import bare_symbol

OPTIONS_FILE = "options.json"
_UNFINISHED = re.compile(r"^[.~]|\.(part|partial|tmp|crdownload|filepart)$", re.IGNORECASE)
_QUIET_SECONDS = 0.5


class Folder:
    """Sees the directory as it was when first asked: make a new one for each round."""

    source = FILE_SOURCE

    def __init__(self, root: Path, watched: Collection[str]) -> None:
        self._root, self._watched = root, set(watched)
        self._lock = threading.Lock()
        self._shared_tables: dict[str, list[Table]] = {}

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return 0

    def has_news(self, symbol: str, cursor: dict[str, Any]) -> bool:
        try:
            files = self._files(symbol)
        except ProviderError:
            return False  # reported when the next fetch is due
        return any(cursor.get(name, {}).get("mark") != mark for name, mark in files.items())

    def fetch(self, request: Request) -> Delivery:
        batches, cursor, standing = [], {}, []
        problems: list[str] = []
        shared_problems: list[str] = []
        for name, mark in self._files(request.symbol).items():
            seen = request.cursor.get(name, {})
            if seen.get("mark") != mark or seen.get("retry"):
                if not self._is_finished(name, mark):
                    continue
                seen = {"mark": mark}
                try:
                    batches += self._read(name, request, problems)
                except Exception as error:  # whatever one file does, the others are read
                    refusal = f"{storable(name)} was refused. {describe(error)}"
                    seen |= {"refusal": refusal, "retry": isinstance(error, Unavailable)}
                    is_ours = self._owner(Path(name)) or self._shared_rows(name, request.symbol)
                    (problems if is_ours else shared_problems).append(refusal)
            elif "refusal" in seen and self._owner(Path(name)):
                standing.append(seen["refusal"])
            cursor[name] = seen
        return Delivery(batches, problems, cursor, standing, shared_problems)

    def _files(self, symbol: str) -> dict[str, str]:
        """The symbol's own files and those that may hold any symbol, oldest first."""
        found = self._listing.get(symbol, []) + self._listing.get(None, [])
        return {name: mark for _, name, mark in sorted(found)}

    @cached_property
    def _listing(self) -> dict[str | None, list[tuple[int, str, str]]]:
        if not self._root.is_dir():
            raise ProviderError(
                f"{self._root} is not a folder. Create it, or set RANGEWATCH_FOLDER."
            )
        listing: dict[str | None, list[tuple[int, str, str]]] = {}
        for path in [*self._root.glob("*"), *self._root.glob("*/*")]:
            relative = path.relative_to(self._root)
            if path.name == OPTIONS_FILE or any(map(_UNFINISHED.search, relative.parts)):
                continue
            owner = self._owner(relative)
            if (owner or len(relative.parts) == 1) and (state := self._state(path)):
                listing.setdefault(owner, []).append((state[0], relative.as_posix(), state[1]))
        return listing

    def _owner(self, relative: Path) -> str | None:
        """SPY for SPY/any.csv, SPY.csv and SPY_2025.csv, but not for SPYG.csv or SPY.L.csv."""
        name = relative.parts[0].upper()
        if len(relative.parts) > 1:
            return name if name in self._watched else None
        ends = re.finditer(
            r"[_ ]|[-.](?=\d)|(\.(GZ|ZIP|BZ2|XZ|CSV|TXT|TSV|JSONL?|XLSX|PARQUET))*$", name
        )
        prefixes = [name[: end.start()] for end in ends]
        return next((prefix for prefix in reversed(prefixes) if prefix in self._watched), None)

    def _state(self, path: Path) -> tuple[int, str] | None:
        """When the file changed, and a mark that changes with it or with its options."""
        try:
            status, options = path.stat(), self._options_path(path)
            mark = f"{status.st_size}:{status.st_mtime_ns}:{options and options.stat().st_mtime_ns}"
        except OSError:
            return None
        return (status.st_mtime_ns, mark) if path.is_file() else None

    def _is_finished(self, name: str, mark: str) -> bool:
        state = self._state(self._root / name)
        if state and 0 <= (age := time.time() - state[0] / 1e9) < _QUIET_SECONDS:
            time.sleep(_QUIET_SECONDS - age)
            state = self._state(self._root / name)
        return state is not None and state[1] == mark

    def _options_path(self, path: Path) -> Path | None:
        candidates = (folder / OPTIONS_FILE for folder in (path.parent, self._root))
        return next((candidate for candidate in candidates if candidate.is_file()), None)

    def _shared_rows(self, name: str, symbol: str) -> list[Table]:
        tables = self._shared_tables.get(name, [])
        return [table for table in tables if table.symbol == bare_symbol(symbol)]

    def _read(self, name: str, request: Request, problems: list[str]) -> list[Rows]:
        path, options = self._root / name, ReadOptions()
        if options_path := self._options_path(path):
            try:
                options = ReadOptions.model_validate_json(read_path(options_path))
            except ValidationError as error:
                raise InvalidInput(f"{OPTIONS_FILE}: {describe_invalid(error.errors())}") from None
        if self._owner(Path(name)):
            found = find_tables(read_path(path), options, problems.append)
            tables = tables_by_symbol(found, request.symbol, [])[request.symbol]
        else:
            with self._lock:
                if name not in self._shared_tables:
                    self._shared_tables[name] = find_tables(
                        read_path(path), options, problems.append
                    )
            if not any(table.symbol for table in self._shared_tables[name]):
                raise InvalidInput("Neither its name nor a column gives a watched symbol.")
            tables = self._shared_rows(name, request.symbol)
        readings = read_tables(tables, request.calendar, options)
        for tally in (reading.tally for reading in readings if reading.tally.rejected):
            lines = "; ".join(f"line {line}: {why}" for line, why in sorted(tally.rejections)[:10])
            problems.append(f"{name}: {tally.rejected} rows were rejected ({lines}).")
        return [combine(readings, request.calendar)] if readings else []
