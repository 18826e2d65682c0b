"""Parses dates and times in common formats. A year must have four digits, because two digits omit the century."""

import datetime as dt
import re

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 9)} | {"sept": 9}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:T|,? (?:at )?)(?P<hour>\d\d?)(?P<colon>:?)(?P<minute>\d\d)"
    r"(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})0*)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?[0-5]\d)?)?)?"
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4})"
_PATTERNS = [
    re.compile(_WEEKDAY + pattern + _TIME, re.I | re.A)
    for pattern in (
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?|[a-z]{{3,9}})(?P=mark)(?P<day>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)(?P<either>[-/.]|\. )(?P<month>\d\d?)(?P=either){_YEAR}",
        rf"{_DAY}[-/ ]?{_MONTH_NAME},?[-/ ]?{_YEAR}",
        rf"{_MONTH_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    )
]


def parse_date(text: str) -> tuple[dt.datetime | None, dt.datetime | None]:
    """Parses the text both day-first and month-first, and returns both results. The default time zone is UTC."""
    text = " ".join(text.split())
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            first = _build_datetime(parts, parts["month"], parts["day"])
            return first, _build_datetime(parts, parts["day"], parts["month"]) if "either" in parts else first
    return None, None


def _build_datetime(parts: dict[str, str], month: str, day: str) -> dt.datetime | None:
    hour = int(parts["hour"] or 0)
    zone = (parts["zone"] or "+00").replace(":", "")
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if parts["half"].lower() == "p" else 0)
    offset = dt.timedelta(hours=int(zone[:3]), minutes=int(zone[0] + (zone[3:] or "0")))
    try:
        value = dt.datetime(
            int(parts["year"]),
            int(month) if month.isdigit() else _MONTH_NUMBERS.get(month.lower(), 0),
            int(day),
            hour,
            int(parts["minute"] or 0),
            int(parts["second"] or 0),
            int((parts["fraction"] or "").ljust(6, "0")),
            dt.timezone(offset),
        )
        value.astimezone(dt.UTC)
    except (ValueError, OverflowError):
        return None
    return value


EXCEL_EPOCHS = {"excel": dt.datetime(1899, 12, 30), "excel1904": dt.datetime(1904, 1, 1)}


def from_serial(text: str, system: str) -> str:
    """Converts an Excel serial date to ISO format. Any other text is returned unchanged."""
    if not re.fullmatch(r"[0-9]{1,7}([.,][0-9]+)?", text):
        return text
    days = float(text.replace(",", "."))
    # Excel counts 29 February 1900 as day 60, although that date does not exist.
    if system == "excel" and (days < 1 or int(days) == 60):
        return text
    leap_day = 1 if system == "excel" and days < 60 else 0
    try:
        # Round to the second, because a fraction of a day is seldom written more precisely.
        return str(EXCEL_EPOCHS[system] + dt.timedelta(days=leap_day, seconds=round(days * 86_400)))
    except OverflowError:
        return text
