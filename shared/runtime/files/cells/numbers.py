"""Numbers as people write them."""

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


def number_readings(text: str) -> tuple[Decimal | None, Decimal | None]:
    """What the text means with a decimal point, and with a decimal comma."""
    found = _NUMBER.fullmatch(text)
    signs = [sign for sign in found.group("bracket", "sign", "late_sign", "last_sign") if sign] if found else []
    if not found or len(signs) > 1:
        return None, None
    sign = "-" if signs and signs != ["+"] else ""

    def read(notation: re.Pattern[str]) -> Decimal | None:
        parts = notation.fullmatch(found["digits"])
        whole = re.sub(r"\D", "", parts["whole"]) if parts else ""
        if not parts or (found["power"] and whole != parts["whole"]):
            return None
        return Decimal(f"{sign}0{whole}.{parts['fraction'] or ''}{found['power'] or ''}")

    return read(_NOTATIONS[0]), read(_NOTATIONS[1])


def fitted(number: Decimal, kind: pa.DataType, exact: bool) -> int | float | Decimal | None:
    """The number in the type, if that changes none of its digits."""
    numerator, denominator = number.as_integer_ratio()
    if pa.types.is_floating(kind):
        return _as_float(number, kind)
    if not exact and int(number.as_tuple().exponent) > 0:
        # 1.23457E+11 is what a spreadsheet leaves of a longer number.
        return None
    if pa.types.is_integer(kind):
        limit = 1 << (kind.bit_width - 1)
        return numerator if denominator == 1 and -limit <= numerator < limit else None
    units, remainder = divmod(numerator * 10**kind.scale, denominator)
    return None if remainder or abs(units) >= 10**kind.precision else Decimal(f"{units}E-{kind.scale}")


def _as_float(number: Decimal, kind: pa.DataType) -> float | None:
    value = float(number)
    try:
        value = struct.unpack("<f", struct.pack("<f", value))[0] if kind == pa.float32() else value
    except OverflowError:
        return None
    digits = "".join(map(str, number.as_tuple().digits)).rstrip("0")
    last_place = number.adjusted() - len(digits) + 1
    # Programs print a double's fraction to 17 digits, of which the last is noise.
    if kind == pa.float64() and last_place < 0 and len(digits) <= 17 and value:
        return value
    return value if abs(Decimal(value) - number) < Decimal(10) ** last_place else None
