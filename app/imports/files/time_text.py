"""Parses a single date or time of day from text, such as "8 Apr 2025" or "9:30 PM"."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from app.imports.files.options import DateOrder

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NUMBERS = {
    name: number
    for names in (
        _MONTHS,
        ["jan", "fev", "mar", "abr", "mai", "jun", "jul", "ago", "set", "out", "nov", "dez"],
        ["ene", "feb", "mrz", "abr", "may", "jun", "jul", "ago", "sep", "okt", "nov", "dic"],
    )
    for number, name in enumerate(names, 1)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
# Written for both Python's re and Arrow's RE2.
DATE = (
    rf"{_WEEKDAY}(?:\d{{1,4}}\s?[-/.年년]\s?\d{{1,2}}\s?[-/.月월]\s?\d{{1,4}}[日일]?"
    r"|\d{1,2}(?:st|nd|rd|th|\.)?[-/ ]?[a-z]{3,9}\.?[-/ ,]*\d{2,4}"
    r"|[a-z]{3,9}\.?[-/ ]\d{1,2}(?:st|nd|rd|th)?[-/ ,]+\d{2,4}"
    r"|\d{4}[-/ ][a-z]{3,9}[-/ ]\d{1,2}"
    r"|(?:19|20)\d{6})"
)
_DATE_START = re.compile(
    rf"{DATE}|\d{{9,19}}(\.\d+)?$|[34567]\d{{4}}([.,]\d+)?$|\d\.\d+e\+?\d+$", re.I
)
_CLOCK = re.compile(
    r"(?P<before>上午|下午|午前|午後|오전|오후)?\s*"
    r"(?:(?P<h>\d{1,2})(?:[:.时時h]|시 ?)(?P<m>\d{2})(?:[:.分분](?:(?P<s>\d{2})秒?)?)?(?:[.,:]\d+)?"
    r"|(?P<compact>\d{3,6})(?:\d{3}|\.\d+)??)"
    r"\s*(?P<half>[ap]\.?m\b\.?)?\s*(?P<zone>[a-z+\-(\[].*)?",
    re.IGNORECASE,
)
_NO_DATE = re.compile(r"^(1899-12-3[01]|1900-01-01|1970-01-01|0 days)[ T]")  # before a bare time
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d{1,2}):?(\d{2})?(?:\s*[(\[a-z].*)?", re.IGNORECASE)
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "edt": -4,
    "cdt": -5,
    "pdt": -7,
    "cest": 2,
    "hkt": 8,
    "jst": 9,
}
# People write these all year round, and CST or IST may mean several places.
_LOOSE_ZONES = {"est", "et", "cst", "ct", "pst", "pt", "cet", "ist", "bst", "uhr"}


class ClockTime(NamedTuple):
    """A time of day in seconds after midnight, with any UTC offset or zone that it states."""

    seconds: int
    offset: int | None = None  # from UTC, in seconds
    zone: str | None = None


def looks_like_date(cell: str) -> bool:
    return _DATE_START.match(cell.lstrip("'")) is not None and not _NO_DATE.match(cell)


def looks_like_clock(cell: str) -> bool:
    return (":" in cell or cell.isdigit()) and read_clock(cell) is not None


def read_date(text: str) -> dict[DateOrder, dt.date]:
    """Return the date that a text means under each order (dmy, mdy, ymd) in which it is valid.

    A text that shows its own order, such as 2025-04-08, gives the same date under all three.
    """
    parts = re.findall(r"\d+|[a-z]{3,}", re.sub(f"^{_WEEKDAY}", "", text.lower()))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return {}
    words = [part for part in parts if part.isalpha()]
    if words:
        if len(words) > 1 or words[0][:3] not in _MONTH_NUMBERS:
            return {}
        day, year = (part for part in parts if part.isdigit())
        month = str(_MONTH_NUMBERS[words[0][:3]])
        parts = [day, month, year] if len(day) == 4 else [year, month, day]
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    shows_order = bool(words) or len(parts[0]) == 4
    readings = {}
    for order in orders:
        year, month, day = (parts[("ymd" if shows_order else order).index(k)] for k in "ymd")
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 90 else 2000
            try:
                readings[order] = dt.date(century + int(year), int(month), int(day))
            except ValueError:
                continue
    return readings


def read_clock(text: str, *, with_seconds: bool | None = None) -> ClockTime | None:
    """Parse a time of day such as "9:30 PM" or "093000", or return None if the text is not one.

    `with_seconds` says whether bare digits end in seconds. By default their length decides.
    """
    text = _NO_DATE.sub("", unicodedata.normalize("NFKC", text).strip())
    if re.fullmatch(r"0[.,]\d{3,}|0[.,][1-9]\d?", text):  # a spreadsheet's fraction of a day
        return ClockTime(round(float(text.replace(",", ".")) * 86_400))
    match = _CLOCK.fullmatch(text or "00:00")
    if match is None:
        return None
    if digits := match["compact"]:
        full = len(digits) > 4 if with_seconds is None else with_seconds
        digits = digits.zfill(6) if full else digits.zfill(4) + "00"
        hour, minute, second = int(digits[:2]), int(digits[2:4]), int(digits[4:])
    else:
        hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if half := (match["half"] or match["before"] or "").lower():
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half.startswith(("p", "下午", "午後", "오후")) else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 59 or seconds > 86_400:
        return None
    return _with_zone(seconds, (match["zone"] or "").strip("()[] "))


def _with_zone(seconds: int, label: str) -> ClockTime | None:
    """Return a time of day, given in `seconds` after midnight, with the zone that `label` names.

    Returns None if the label is unknown. The time gets no zone if the label is empty, or is one
    that people use loosely, such as "EST" in summer.
    """
    if not label or label.lower() in _LOOSE_ZONES:
        return ClockTime(seconds)
    if label.lower() in _ZONE_HOURS:
        return ClockTime(seconds, _ZONE_HOURS[label.lower()] * 3600)
    if match := _OFFSET.fullmatch(label):
        size = int(match[2]) * 3600 + int(match[3] or 0) * 60
        return ClockTime(seconds, -size if match[1] == "-" else size)
    try:
        return ClockTime(seconds, zone=ZoneInfo(label).key)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
