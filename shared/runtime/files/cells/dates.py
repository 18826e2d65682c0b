"""Dates and times as people write them. A year has four digits, since a century cannot be known from two."""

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
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?", r"(?P<year>\d{4})"
_SHAPES = [
    re.compile(_WEEKDAY + shape + _TIME, re.I | re.A)
    for shape in (
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>\d\d?|[a-z]{{3,9}})(?P=mark)(?P<day>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)(?P<either>[-/.]|\. )(?P<month>\d\d?)(?P=either){_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    )
]


def date_readings(text: str) -> tuple[dt.datetime | None, dt.datetime | None]:
    """What the text means with the day first, and with the month first. A time without a zone is in UTC."""
    text = " ".join(text.split())
    for shape in _SHAPES:
        if found := shape.fullmatch(text):
            parts = found.groupdict()
            first = _moment(parts, parts["month"], parts["day"])
            return first, _moment(parts, parts["day"], parts["month"]) if "either" in parts else first
    return None, None


def _moment(parts: dict[str, str], month: str, day: str) -> dt.datetime | None:
    hour, zone = int(parts["hour"] or 0), (parts["zone"] or "+00").replace(":", "")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p") if 1 <= hour <= 12 else -1
    offset = dt.timedelta(hours=int(zone[:3]), minutes=int(zone[0] + (zone[3:] or "0")))
    try:
        moment = dt.datetime(
            int(parts["year"]),
            int(month) if month.isdigit() else _MONTH_NUMBERS.get(month.lower(), 0),
            int(day),
            hour,
            int(parts["minute"] or 0),
            int(parts["second"] or 0),
            int((parts["fraction"] or "").ljust(6, "0")),
            dt.timezone(offset),
        )
        moment.astimezone(dt.UTC)
    except (ValueError, OverflowError):
        return None
    return moment


EXCEL_EPOCHS = {"excel": dt.datetime(1899, 12, 30), "excel1904": dt.datetime(1904, 1, 1)}


def from_serial(text: str, system: str) -> str:
    """The ISO form of Excel's count of days. Any other text stays as it is."""
    if not re.fullmatch(r"[0-9]{1,7}([.,][0-9]+)?", text):
        return text
    days = float(text.replace(",", "."))
    # Excel counts a 29 February 1900, which never was.
    if system == "excel" and (days < 1 or int(days) == 60):
        return text
    try:
        # To the second, since a fraction of a day is seldom written more finely.
        return str(EXCEL_EPOCHS[system] + dt.timedelta(system == "excel" and days < 60, round(days * 86_400)))
    except OverflowError:
        return text
