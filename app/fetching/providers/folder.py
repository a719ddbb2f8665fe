"""Provides bars from files that the user drops in a folder.

Files are never moved, and a file that changes is read again. Each instrument has a stored dict, its
cursor, which remembers by file name which version was read and a hash of each day's bars.
"""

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


class _FileState(NamedTuple):
    """A file's modification time, and a text (`mark`) that changes whenever the file does."""

    modified_ns: int
    mark: str  # "size:mtime:options' mtime", which changes with the file or its options


class Folder:
    """The provider that reads bars from the files in the drop folder.

    It lists the folder only once, on first use, so make a new instance for each round of fetching.
    """

    source = FILE_SOURCE
    abilities = Abilities(offers_changes=True)

    def __init__(self, root: Path, watched: Collection[str]) -> None:
        self._root, self._watched = root, set(watched)
        self._lock = threading.Lock()
        self._shared_tables: dict[str, list[Table]] = {}

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return 0

    def has_news(self, symbol: str, cursor: dict[str, Any]) -> bool:
        """Return whether a file that may hold the symbol is new or has changed since it was read.

        `cursor` records, by file name, the version of each file that was last read.
        """
        try:
            files = self._files(symbol)
        except ProviderError:
            return False  # reported when the next fetch is due
        seen = {name: cursor.get(name, {}) for name in files}
        return any(
            entry.get("mark") != files[name] or _is_from_1_0(entry) for name, entry in seen.items()
        )

    def fetch(self, request: Request) -> ProviderReply:
        """Read a symbol's new and changed files, and return the bars of the days that changed.

        A file that cannot be read is reported in the reply, and does not stop the other files.
        """
        cursor: dict[str, Any] = {}
        reply, to_read = ProviderReply([], cursor=cursor), {}
        for name, mark in self._files(request.symbol).items():
            seen = request.cursor.get(name, {})
            if seen:
                cursor[name] = seen
            if _needs_reading(seen, mark, request):
                if self._is_finished(name, mark):
                    to_read[name] = mark
            elif "refusal" in seen and self._symbol_of(Path(name)):
                reply.standing_problems.append(seen["refusal"])
        for name, outcome in self._read(list(to_read), request, reply).items():
            seen = cursor.get(name, {})
            cursor[name] = {"mark": to_read[name], "calendar": request.calendar.signature}
            if isinstance(outcome, Exception):
                refusal = f"{storable(name)} was refused. {describe(outcome)}"
                retry = isinstance(outcome, Unavailable)
                cursor[name] |= {"refusal": refusal, "retry": retry, "days": seen.get("days", "")}
                concerns_symbol = self._symbol_of(Path(name)) or self._tables_in_shared_file(
                    name, request.symbol
                )
                (reply.problems if concerns_symbol else reply.shared_problems).append(refusal)
                continue
            batches, cursor[name]["days"] = changed_days(outcome, request, seen.get("days", ""))
            is_stored = _is_from_1_0(seen) and seen["mark"] == to_read[name]
            if not is_stored or request.again_from is not None:
                reply.batches.extend(batches)
                reply.stated_at.extend([_modified_at(to_read[name])] * len(batches))
        return reply

    def _files(self, symbol: str) -> dict[str, str]:
        """Return the files that may hold the symbol's bars, oldest first, as {name: version}.

        These are the files named for the symbol, and the files named for no watched symbol. A
        version is a text that changes with the file's size, modification time or options file.
        """
        entries = self._listing.get(symbol, []) + self._listing.get(None, [])
        return {name: mark for _modified, name, mark in sorted(entries)}

    @cached_property
    def _listing(self) -> dict[str | None, list[tuple[int, str, str]]]:
        """Return the folder's files by symbol, each as (modification time, name, version).

        A version is a text that changes whenever the file does. Files that are named for no watched
        symbol, and so may hold any, are listed under None.
        """
        if not self._root.is_dir():
            raise ProviderError(
                f"{self._root} is not a folder. Create it, or set RANGEWATCH_FOLDER."
            )
        listing: dict[str | None, list[tuple[int, str, str]]] = {}
        for path in [*self._root.glob("*"), *self._root.glob("*/*")]:
            relative = path.relative_to(self._root)
            if path.name == OPTIONS_FILE or any(map(_UNFINISHED.search, relative.parts)):
                continue
            symbol = self._symbol_of(relative)
            if (symbol or len(relative.parts) == 1) and (state := self._state(path)):
                entry = state.modified_ns, relative.as_posix(), state.mark
                listing.setdefault(symbol, []).append(entry)
        return listing

    def _symbol_of(self, relative: Path) -> str | None:
        """Return the watched symbol that a file's subfolder or name gives, or None."""
        name = relative.parts[0].upper()
        if len(relative.parts) > 1:
            return name if name in self._watched else None
        return watched_in_name(name, self._watched)

    def _state(self, path: Path) -> _FileState | None:
        """Return a file's current version, or None if the path is not a file or cannot be read."""
        try:
            status, options = path.stat(), self._options_path(path)
            mark = f"{status.st_size}:{status.st_mtime_ns}:{options and options.stat().st_mtime_ns}"
        except OSError:
            return None
        return _FileState(status.st_mtime_ns, mark) if path.is_file() else None

    def _is_finished(self, name: str, mark: str) -> bool:
        """Return whether a file is unchanged since it was listed, and so is not being written.

        `mark` encodes its size and modification time when it was listed. A file that was modified a
        moment ago is given half a second to change again.
        """
        state = self._state(self._root / name)
        if state and 0 <= (age := time.time() - state.modified_ns / 1e9) < _QUIET_SECONDS:
            time.sleep(_QUIET_SECONDS - age)
            state = self._state(self._root / name)
        return state is not None and state.mark == mark

    def _options_path(self, path: Path) -> Path | None:
        """Return the file of options that says how to read the file at `path`, or None.

        It is the one in the same folder, or else the one at the top of the drop folder.
        """
        candidates = (folder / OPTIONS_FILE for folder in (path.parent, self._root))
        return next((candidate for candidate in candidates if candidate.is_file()), None)

    def _tables_in_shared_file(self, name: str, symbol: str) -> list[Table]:
        """Return the symbol's tables among those already read from a file of many symbols."""
        tables = self._shared_tables.get(name, [])
        return [table for table in tables if table.symbol in (symbol, bare_symbol(symbol))]

    def _read(
        self, names: list[str], request: Request, reply: ProviderReply
    ) -> dict[str, list[Rows] | Exception]:
        """Read the named files, and return by name each file's bars or the error that refused it.

        One file's error does not stop the others. Splits, distributions and problems are added to
        `reply`.
        """
        outcomes: dict[str, list[Rows] | Exception] = {}
        problems = reply.problems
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
                    reply.actions.extend(
                        action for reading in readings for action in reading.actions
                    )
                    problems += [
                        f"{name}: {text}" for reading in readings for text in _faults(reading)
                    ]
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
        """Return the tables in the named file that hold the symbol's rows.

        A file of many symbols is parsed only once in a round. Warnings are appended to `problems`.
        """

        def find() -> list[Table]:
            return find_tables(read_path(self._root / name), options, problems.append, name)

        try:
            if self._symbol_of(Path(name)):
                return tables_by_symbol(find(), symbol, [])[symbol]
            with self._lock:
                if name not in self._shared_tables:
                    self._shared_tables[name] = find()
        except NoRows:
            return []
        if not any(table.symbol for table in self._shared_tables[name]):
            raise InvalidInput("Neither its name nor a column gives a watched symbol.")
        return self._tables_in_shared_file(name, symbol)


def _is_from_1_0(seen: dict[str, Any]) -> bool:
    """Return whether `seen`, the stored record of reading a file, was written by release 1.0.

    Such a record has no hashes of the file's days, so the file is read once more just to get them.
    """
    return "mark" in seen and "days" not in seen and "refusal" not in seen


def _needs_reading(seen: dict[str, Any], mark: str, request: Request) -> bool:
    """Return whether a file of bars must be read, given `seen`, the record of its last reading.

    It must if it is new, if its version (`mark`) or the calendar has changed, if the last reading
    failed in a way that is worth retrying, or if the user wants days fetched again.
    """
    same = (seen.get("mark"), seen.get("calendar")) == (mark, request.calendar.signature)
    return not same or bool(seen.get("retry")) or request.again_from is not None


def _modified_at(mark: str) -> float:
    """Return a file's modification time in epoch seconds, from its "size:mtime:options" `mark`."""
    _size, nanoseconds, _options = mark.split(":")
    return int(nanoseconds) / 1e9


def _faults(reading: Reading) -> list[str]:
    """Return sentences for the user on what was left out when a file of bars was read.

    One lists the rejected rows. There is also one for each whole day that was dropped because its
    times do not fit the trading hours.
    """
    tally = reading.tally
    lines = "; ".join(f"line {line}: {why}" for line, why in sorted(tally.rejections)[:10])
    rejected = [f"{tally.rejected} rows were rejected ({lines})."] if tally.rejected else []
    return rejected + tally.set_aside
