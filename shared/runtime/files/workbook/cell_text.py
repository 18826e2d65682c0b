"""Converts a workbook's stored values to text."""

import datetime as dt
import re
from decimal import Decimal

Row = list[str]

_ZEROS = re.compile(r"0[0 ./-]*0")


class NumberCell(str):
    """A numeric cell's text, in standard notation whatever the workbook's locale."""


class ErrorCell(str):
    """An error cell's text, such as #DIV/0!"""


def format_cell(value: object, number_format: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _format_number(value, number_format)
    if isinstance(value, dt.datetime):
        return value.date().isoformat() if value.time() == dt.time() else value.isoformat(" ")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        sign = "-" if value < dt.timedelta() else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _format_number(value: float, number_format: str) -> str:
    # Excel keeps 15 significant digits. Any further digits are floating-point noise.
    number = Decimal(f"{value:.15g}") if isinstance(value, float) else Decimal(value)
    text = f"{number:f}" if number.is_finite() and abs(number.adjusted()) < 30 else str(number)
    pattern = re.sub(r'[\\"]', "", number_format.partition(";")[0])
    # Formats such as 00000 and 000-00-0000 display a code. A format with a single point displays a decimal number.
    if not (text.isdigit() and _ZEROS.fullmatch(pattern) and pattern.count(".") != 1):
        return NumberCell(text)
    places = pattern.count("0")
    digits = iter(text[-places:].zfill(places))
    return text[:-places] + re.sub("0", lambda _: next(digits), pattern)
