"""
Messages that fit a shape. Spark's JSON parser skips unknown fields and bends wrong values without a word, so it gets
only the messages that a pattern proves plain, and the few others once they have been mended here.
"""

import datetime as dt
import json
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import count
from typing import Any

from runtime.files.formats.json_file import parsed
from runtime.files.formats.json_values import Number, json_text, kind_of
from runtime.files.formats.objects import cells_of
from runtime.sources.kafka.message_schema import Shape, Tally, tally

# These are Java's regular expressions. A byte that is not UTF-8 reaches them as U+FFFD.
_SPACE = r"[ \t\r\n]*+"
_HEX = "[0-9a-fA-F]"
# Java tests a class of single characters with one look-up, and so passes over ASCII at twice the speed.
_ASCII = re.escape("".join(sorted(set(map(chr, range(32, 127))) - set('"\\'))))
_STRING = (
    rf'"(?>[{_ASCII}]*)(?:[^"\\\x00-\x1f\ufffd]++|\\["\\/bfnrt]|\\u(?![dD][89a-fA-F]){_HEX}{{4}}'
    rf'|\\u[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}})*+"'
)
_DAY = r"[1-9]\d{3}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
_CLOCK = r"T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d)?"
_PLAIN = {
    "string": _STRING,
    "long": r"-?(?:[1-8]\d{18}|[1-9]\d{0,17}|0)",
    "double": r"-?(?:0|[1-9]\d{0,14})(?:\.\d{1,30})?(?:[eE][-+]?\d{1,2})?",
    "boolean": "true|false",
    "date": f'"{_DAY}"',
    "timestamp": f'"{_DAY}{_CLOCK}"',
    "json": "null",
}


def plain_pattern(shape: Shape) -> str:
    groups = count()

    def of(shape: Shape, in_array: bool) -> str:
        if isinstance(shape, list):
            return rf"\[{_SPACE}(?:(?:{of(shape[0], True)}|null){_SPACE}(?:,{_SPACE}(?!\])|(?=\])))*+\]"
        if not isinstance(shape, dict):
            return _PLAIN[shape]
        fields = []
        for key, each in shape.items():
            # The group has matched before if the key comes twice. In an array it would have for the item before.
            once = "" if in_array else "(?<g{0}>(?!\\k<g{0}>))".format(next(groups))
            fields.append(f"{_key(key)}{once}{_SPACE}:{_SPACE}(?:{of(each, in_array)}|null)")
        fields.append(f"(?!{'|'.join(map(_key, shape)) or '$'}){_STRING}{_SPACE}:{_SPACE}null")
        return rf'\{{{_SPACE}(?:(?:{"|".join(fields)}){_SPACE}(?:,{_SPACE}(?=")|(?=\}})))*+\}}'

    def in_order(shape: Shape) -> str:
        """Most messages are one line with the shape's order of keys, and need no search for each."""
        if not isinstance(shape, dict):
            return of(shape, True)
        fields = [rf'(?:{_key(key)}: ?+(?:{in_order(it)}|null)(?:, ?+(?=")|(?=\}})))?+' for key, it in shape.items()]
        return rf"\{{{''.join(fields)}\}}"

    return rf"\A{_SPACE}(?:{in_order(shape)}|{of(shape, False)}){_SPACE}\z"


def _key(key: str) -> str:
    spellings = dict.fromkeys(json.dumps(key, ensure_ascii=escaped) for escaped in (False, True))
    literals = [re.sub(r'[^A-Za-z0-9_"]', lambda sign: rf"\x{{{ord(sign[0]):x}}}", each) for each in spellings]
    return literals[0] if len(literals) == 1 else f"(?:{'|'.join(literals)})"


def decoded(message: bytes | None) -> dict[str, Any] | str:
    """The object, or why there is none."""
    if message is None:
        return "has no value. A tombstone needs key_columns and a Kafka key"
    try:
        value: dict[str, Any] = parsed(message.decode("utf-8-sig"))
        cells_of(value)
    except UnicodeDecodeError:
        return "is not UTF-8 text"
    except ValueError as problem:
        return str(problem)
    return value


def tally_partition(rows: Iterable[Sequence[bytes | None]]) -> list[Tally]:
    """Executors run this, so it must stay in a module that does not import `delta`, which they may lack on Glue."""
    values = (decoded(row[0]) for row in rows)
    return [tally(value for value in values if isinstance(value, dict))]


def mended(message: bytes | None, shape: Shape) -> tuple[str, str | None, str | None]:
    """The JSON of what fits, that of what does not by its path, and the problem if it is no object at all."""
    value, misfits = decoded(message), {}
    if isinstance(value, str):
        return "{}", None, value

    def fit(value: Any, shape: Shape, path: str) -> Any:
        if isinstance(value, dict) and isinstance(shape, dict):
            inner = {key: fit(each, shape.get(key), f"{path}{'.' * bool(path)}{key}") for key, each in value.items()}
            return {key: each for key, each in inner.items() if each is not None}
        if isinstance(value, list) and isinstance(shape, list):
            return [fit(each, shape[0], f"{path}[{place}]") for place, each in enumerate(value)]
        fitted = None if value is None else _fitted(value, shape)
        if fitted is None and value is not None:
            misfits[path + "'" * (path in misfits)] = value
        return fitted

    text = json_text(fit(value, shape, ""))
    return text, json_text(misfits) if misfits else None, None


def _fitted(value: Any, shape: Shape) -> Any:
    if shape == "json":
        return json_text(value)
    if isinstance(value, Number):
        return _number(value, shape)
    if shape in ("date", "timestamp") and isinstance(value, str):
        try:
            if shape == "date":
                return dt.date.fromisoformat(value).isoformat()
            moment = dt.datetime.fromisoformat(value.upper())
            return moment.replace(tzinfo=moment.tzinfo or dt.UTC).astimezone(dt.UTC).isoformat()
        except (ValueError, OverflowError):
            return None
    return value if shape in ("string", "boolean") and kind_of(value) == shape else None


def _number(text: Number, shape: Shape) -> Number | None:
    nearest = float(text)
    if not math.isfinite(nearest):
        return text if shape == "double" and text.lstrip("-") in ("NaN", "Infinity") else None
    if not nearest and re.match(r"[^eE]*[1-9]", text):
        return None
    exact = Decimal(text) if nearest else Decimal(0)
    if shape == "long":
        return Number(int(exact)) if exact == int(exact) and -(2**63) <= exact < 2**63 else None
    # A fraction is as near as a double gets. A whole number is likely an id, and must keep its digits.
    is_exact = not text.lstrip("-").isdigit() or exact == Decimal(nearest)
    return Number(repr(nearest)) if shape == "double" and is_exact else None
