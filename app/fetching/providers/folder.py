"""Files dropped in a directory. They are never moved, and one that changes is read again."""

import datetime as dt
import re
import threading
import time
from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from app.bars.rows import Rows
from app.bars.store import FILE_SOURCE
from app.core.errors import InvalidInput, Unavailable, describe, describe_invalid, storable
from app.fetching.providers.base import Abilities, ProviderError, ProviderReply, Request
from app.fetching.providers.restating import changed_days
from app.imports.files.containers import read_path
from app.imports.files.extraction import NoRows, Table, find_tables, tables_by_symbol
from app.imports.files.names import watched_in_name
from app.imports.files.options import OPTIONS_FILE, ReadOptions
from app.imports.files.reader import Reading, combine, read_files
from app.markets.calendar import Calendar
from app.markets.symbols import bare_symbol

_UNFINISHED = re.compile(r"^[.~]|\.(part|partial|tmp|crdownload|filepart)$", re.IGNORECASE)
_QUIET_SECONDS = 0.5


class _State(NamedTuple):
    modified_ns: int
    mark: str  # changes with the file, or with its options


class Folder:
    """Sees the directory as it was when first asked: make a new one for each round."""

    source = FILE_SOURCE
    abilities = Abilities(offers_changes=True)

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
        seen = {name: cursor.get(name, {}) for name in files}
        return any(
            one.get("mark") != files[name] or _is_from_1_0(one) for name, one in seen.items()
        )

    def fetch(self, request: Request) -> ProviderReply:
        """Delivers only the days on which a file differs from when it was last read."""
        cursor: dict[str, Any] = {}
        delivery, to_read = ProviderReply([], cursor=cursor), {}
        for name, mark in self._files(request.symbol).items():
            seen = request.cursor.get(name, {})
            if seen:
                cursor[name] = seen
            if _needs_reading(seen, mark, request):
                if self._is_finished(name, mark):
                    to_read[name] = mark
            elif "refusal" in seen and self._owner(Path(name)):
                delivery.standing_problems.append(seen["refusal"])
        for name, outcome in self._read(list(to_read), request, delivery).items():
            seen = cursor.get(name, {})
            cursor[name] = {"mark": to_read[name], "calendar": request.calendar.signature}
            if isinstance(outcome, Exception):
                refusal = f"{storable(name)} was refused. {describe(outcome)}"
                retry = isinstance(outcome, Unavailable)
                cursor[name] |= {"refusal": refusal, "retry": retry, "days": seen.get("days", "")}
                is_ours = self._owner(Path(name)) or self._shared_rows(name, request.symbol)
                (delivery.problems if is_ours else delivery.shared_problems).append(refusal)
                continue
            batches, cursor[name]["days"] = changed_days(outcome, request, seen.get("days", ""))
            is_stored = _is_from_1_0(seen) and seen["mark"] == to_read[name]
            if not is_stored or request.again_from is not None:
                delivery.batches.extend(batches)
                delivery.stated_at.extend([_modified_at(to_read[name])] * len(batches))
        return delivery

    def _files(self, symbol: str) -> dict[str, str]:
        """The symbol's own files and those that may hold any symbol, oldest first."""
        found = self._listing.get(symbol, []) + self._listing.get(None, [])
        return {name: mark for _modified, name, mark in sorted(found)}

    @cached_property
    def _listing(self) -> dict[str | None, list[tuple[int, str, str]]]:
        """The files by their symbol, and under None those that may hold any."""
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
                entry = state.modified_ns, relative.as_posix(), state.mark
                listing.setdefault(owner, []).append(entry)
        return listing

    def _owner(self, relative: Path) -> str | None:
        name = relative.parts[0].upper()
        if len(relative.parts) > 1:
            return name if name in self._watched else None
        return watched_in_name(name, self._watched)

    def _state(self, path: Path) -> _State | None:
        try:
            status, options = path.stat(), self._options_path(path)
            mark = f"{status.st_size}:{status.st_mtime_ns}:{options and options.stat().st_mtime_ns}"
        except OSError:
            return None
        return _State(status.st_mtime_ns, mark) if path.is_file() else None

    def _is_finished(self, name: str, mark: str) -> bool:
        state = self._state(self._root / name)
        if state and 0 <= (age := time.time() - state.modified_ns / 1e9) < _QUIET_SECONDS:
            time.sleep(_QUIET_SECONDS - age)
            state = self._state(self._root / name)
        return state is not None and state.mark == mark

    def _options_path(self, path: Path) -> Path | None:
        candidates = (folder / OPTIONS_FILE for folder in (path.parent, self._root))
        return next((candidate for candidate in candidates if candidate.is_file()), None)

    def _shared_rows(self, name: str, symbol: str) -> list[Table]:
        tables = self._shared_tables.get(name, [])
        return [table for table in tables if table.symbol in (symbol, bare_symbol(symbol))]

    def _read(
        self, names: list[str], request: Request, delivery: ProviderReply
    ) -> dict[str, list[Rows] | Exception]:
        """Each file's bars, or why it is refused: whatever one file does, the others are read."""
        outcomes: dict[str, list[Rows] | Exception] = {}
        problems = delivery.problems
        by_options: dict[str, dict[str, list[Table]]] = {}
        for name in names:
            try:
                options = self._options(self._root / name)
                tables = self._tables(name, request.symbol, options, problems)
                by_options.setdefault(options.model_dump_json(), {})[name] = tables
            except Exception as error:
                outcomes[name] = error
        for options_json, files in by_options.items():
            options = ReadOptions.model_validate_json(options_json)
            for name, readings in read_files(files, request.calendar, options).items():
                try:
                    if isinstance(readings, Exception):
                        raise readings
                    outcomes[name] = combine(readings, request.calendar) if readings else []
                    delivery.actions.extend(action for one in readings for action in one.actions)
                    problems += [f"{name}: {text}" for one in readings for text in _faults(one)]
                except Exception as error:
                    outcomes[name] = error
        return {name: outcomes[name] for name in names}

    def _options(self, path: Path) -> ReadOptions:
        options_path = self._options_path(path)
        try:
            return ReadOptions.model_validate_json(
                read_path(options_path) if options_path else "{}"
            )
        except ValidationError as error:
            raise InvalidInput(f"{OPTIONS_FILE}: {describe_invalid(error.errors())}") from None

    def _tables(
        self, name: str, symbol: str, options: ReadOptions, problems: list[str]
    ) -> list[Table]:
        def find() -> list[Table]:
            return find_tables(read_path(self._root / name), options, problems.append, name)

        try:
            if self._owner(Path(name)):
                return tables_by_symbol(find(), symbol, [])[symbol]
            with self._lock:
                if name not in self._shared_tables:
                    self._shared_tables[name] = find()
        except NoRows:
            return []
        if not any(table.symbol for table in self._shared_tables[name]):
            raise InvalidInput("Neither its name nor a column gives a watched symbol.")
        return self._shared_rows(name, symbol)


def _is_from_1_0(seen: dict[str, Any]) -> bool:
    """That release kept no digests of a file's days, so it is read once more just for those."""
    return "mark" in seen and "days" not in seen and "refusal" not in seen


def _needs_reading(seen: dict[str, Any], mark: str, request: Request) -> bool:
    same = (seen.get("mark"), seen.get("calendar")) == (mark, request.calendar.signature)
    return not same or bool(seen.get("retry")) or request.again_from is not None


def _modified_at(mark: str) -> float:
    _size, nanoseconds, _options = mark.split(":")
    return int(nanoseconds) / 1e9


def _faults(reading: Reading) -> list[str]:
    tally = reading.tally
    lines = "; ".join(f"line {line}: {why}" for line, why in sorted(tally.rejections)[:10])
    rejected = [f"{tally.rejected} rows were rejected ({lines})."] if tally.rejected else []
    return rejected + tally.set_aside
