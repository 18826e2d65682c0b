"""A workbook's stored values as text."""

import datetime as dt
import re
from decimal import Decimal

Row = list[str]

_ZEROS = re.compile(r"0[0 ./-]*0")


class Number(str):
    """In a machine's notation, whatever the workbook's language."""


class Error(str):
    """Such as #DIV/0!"""


def as_text(value: object, number_format: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(value, number_format)
    if isinstance(value, dt.datetime):
        return value.date().isoformat() if value.time() == dt.time() else value.isoformat(" ")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value < dt.timedelta())}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _number(value: float, number_format: str) -> str:
    # Excel keeps 15 digits, and those after them are the noise of binary fractions.
    number = Decimal(f"{value:.15g}") if isinstance(value, float) else Decimal(value)
    text = f"{number:f}" if number.is_finite() and abs(number.adjusted()) < 30 else str(number)
    pattern = re.sub(r'[\\"]', "", number_format.partition(";")[0])
    # 00000 and 000-00-0000 show a code. A single point is a decimal one.
    if not (text.isdigit() and _ZEROS.fullmatch(pattern) and pattern.count(".") != 1):
        return Number(text)
    places = pattern.count("0")
    digits = iter(text[-places:].zfill(places))
    return text[:-places] + re.sub("0", lambda _: next(digits), pattern)
