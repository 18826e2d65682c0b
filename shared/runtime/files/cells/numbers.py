"""Parses numbers that may have thousands separators, currency symbols and either decimal mark."""

import re
import struct
from decimal import Decimal

import pyarrow as pa

_SPACES = " \u00a0\u202f\u2009"
_MONEY = f"[{_SPACES}]?[$€£¥₹]?[{_SPACES}]?"
_NUMBER = re.compile(
    rf"{_MONEY}(?P<bracket>\()?(?P<sign>[-+\u2212])?{_MONEY}(?P<late_sign>-)?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,'\u2019{_SPACES}]*[0-9.,])?)(?P<power>[eE][-+]?[0-9]{{1,3}})?"
    rf"{_MONEY}(?P<last_sign>-)?(?(bracket)\))"
)
_NOTATIONS = [
    re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}([{other}'\u2019{_SPACES}])\d{{3}}(?:\2\d{{3}})*{lakhs})"
        rf"(?:[{mark}](?P<fraction>\d*))?"
    )
    for mark, other, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
]


def parse_number(text: str) -> tuple[Decimal | None, Decimal | None]:
    """Parses the text both with a decimal point and with a decimal comma, and returns both results."""
    match = _NUMBER.fullmatch(text)
    signs = [sign for sign in match.group("bracket", "sign", "late_sign", "last_sign") if sign] if match else []
    if not match or len(signs) > 1:
        return None, None
    sign = "-" if signs and signs != ["+"] else ""

    def read(notation: re.Pattern[str]) -> Decimal | None:
        parts = notation.fullmatch(match["digits"])
        whole = re.sub(r"\D", "", parts["whole"]) if parts else ""
        if not parts or (match["power"] and whole != parts["whole"]):
            return None
        return Decimal(f"{sign}0{whole}.{parts['fraction'] or ''}{match['power'] or ''}")

    return read(_NOTATIONS[0]), read(_NOTATIONS[1])


def fit_number(number: Decimal, data_type: pa.DataType, exact: bool) -> int | float | Decimal | None:
    """Converts the number to the type, or returns None if the conversion would change any digit."""
    numerator, denominator = number.as_integer_ratio()
    if pa.types.is_floating(data_type):
        return _as_float(number, data_type)
    if not exact and int(number.as_tuple().exponent) > 0:
        # A spreadsheet shortens a long number to a form such as 1.23457E+11, which has lost digits.
        return None
    if pa.types.is_integer(data_type):
        limit = 1 << (data_type.bit_width - 1)
        return numerator if denominator == 1 and -limit <= numerator < limit else None
    units, remainder = divmod(numerator * 10**data_type.scale, denominator)
    return None if remainder or abs(units) >= 10**data_type.precision else Decimal(f"{units}E-{data_type.scale}")


def _as_float(number: Decimal, data_type: pa.DataType) -> float | None:
    value = float(number)
    try:
        value = struct.unpack("<f", struct.pack("<f", value))[0] if data_type == pa.float32() else value
    except OverflowError:
        return None
    digits = "".join(map(str, number.as_tuple().digits)).rstrip("0")
    last_place = number.adjusted() - len(digits) + 1
    # Programs print a fractional double with up to 17 digits, and the last digit is rounding noise.
    if data_type == pa.float64() and last_place < 0 and len(digits) <= 17 and value:
        return value
    return value if abs(Decimal(value) - number) < Decimal(10) ** last_place else None
