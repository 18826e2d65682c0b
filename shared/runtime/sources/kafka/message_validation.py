"""
Checks that messages match a schema, and repairs those that do not.

Spark's JSON parser silently skips unknown fields and coerces wrong values. It therefore receives only "plain" messages,
which a regular expression proves to match the schema, and the few other messages after they have been repaired here.
"""

import datetime as dt
import json
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import count
from typing import Any

from runtime.files.formats.json_file import parse_json_line
from runtime.files.formats.json_values import JsonNumber, json_text, json_type
from runtime.files.formats.objects import object_cells
from runtime.sources.kafka.message_schema import MessageSchema, TypeCounts, count_types

# These are Java's regular expressions. A byte that is not UTF-8 reaches them as U+FFFD.
_SPACE = r"[ \t\r\n]*+"
_HEX = "[0-9a-fA-F]"
# Java tests a class of single characters with one lookup, which makes scanning ASCII twice as fast.
_ASCII = re.escape("".join(sorted(set(map(chr, range(32, 127))) - set('"\\'))))
_STRING = (
    rf'"(?>[{_ASCII}]*)(?:[^"\\\x00-\x1f\ufffd]++|\\["\\/bfnrt]|\\u(?![dD][89a-fA-F]){_HEX}{{4}}'
    rf'|\\u[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}})*+"'
)
_DAY = r"[1-9]\d{3}-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)"
_TIME_OF_DAY = r"T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d)?"
_PLAIN_VALUES = {
    "string": _STRING,
    "long": r"-?(?:[1-8]\d{18}|[1-9]\d{0,17}|0)",
    "double": r"-?(?:0|[1-9]\d{0,14})(?:\.\d{1,30})?(?:[eE][-+]?\d{1,2})?",
    "boolean": "true|false",
    "date": f'"{_DAY}"',
    "timestamp": f'"{_DAY}{_TIME_OF_DAY}"',
    "json": "null",
}


def plain_message_pattern(schema: MessageSchema) -> str:
    """Returns a Java regular expression that matches only messages that Spark parses exactly with this schema."""
    groups = count()

    def any_order(schema: MessageSchema, in_array: bool) -> str:
        if isinstance(schema, list):
            item = any_order(schema[0], in_array=True)
            return rf"\[{_SPACE}(?:(?:{item}|null){_SPACE}(?:,{_SPACE}(?!\])|(?=\])))*+\]"
        if not isinstance(schema, dict):
            return _PLAIN_VALUES[schema]
        fields = []
        for key, child in schema.items():
            # If a key occurs twice, its group has already matched, and the pattern fails. This check cannot be used in
            # an array, where the group would have matched for the previous item.
            not_repeated = "" if in_array else "(?<g{0}>(?!\\k<g{0}>))".format(next(groups))
            fields.append(f"{_key_pattern(key)}{not_repeated}{_SPACE}:{_SPACE}(?:{any_order(child, in_array)}|null)")
        fields.append(f"(?!{'|'.join(map(_key_pattern, schema)) or '$'}){_STRING}{_SPACE}:{_SPACE}null")
        return rf'\{{{_SPACE}(?:(?:{"|".join(fields)}){_SPACE}(?:,{_SPACE}(?=")|(?=\}})))*+\}}'

    def in_order(schema: MessageSchema) -> str:
        """Most messages are one line with their keys in the schema's order, so this pattern tries that first."""
        if not isinstance(schema, dict):
            return any_order(schema, in_array=True)
        fields = [
            rf'(?:{_key_pattern(key)}: ?+(?:{in_order(child)}|null)(?:, ?+(?=")|(?=\}})))?+'
            for key, child in schema.items()
        ]
        return rf"\{{{''.join(fields)}\}}"

    return rf"\A{_SPACE}(?:{in_order(schema)}|{any_order(schema, in_array=False)}){_SPACE}\z"


def _key_pattern(key: str) -> str:
    spellings = dict.fromkeys(json.dumps(key, ensure_ascii=escaped) for escaped in (False, True))
    literals = [
        re.sub(r'[^A-Za-z0-9_"]', lambda match: rf"\x{{{ord(match[0]):x}}}", spelling) for spelling in spellings
    ]
    return literals[0] if len(literals) == 1 else f"(?:{'|'.join(literals)})"


def parse_message(message: bytes | None) -> dict[str, Any] | str:
    """Returns the message's JSON object, or the reason why the message is not a valid object."""
    if message is None:
        return "has no value. A tombstone needs key_columns and a Kafka key"
    try:
        value: dict[str, Any] = parse_json_line(message.decode("utf-8-sig"))
        object_cells(value)
    except UnicodeDecodeError:
        return "is not UTF-8 text"
    except ValueError as problem:
        return str(problem)
    return value


def count_partition_types(rows: Iterable[Sequence[bytes | None]]) -> list[TypeCounts]:
    """Runs on the executors, so it must stay in a module that does not import `delta`, which they may lack on Glue."""
    values = (parse_message(row[0]) for row in rows)
    return [count_types(value for value in values if isinstance(value, dict))]


def repair_message(message: bytes | None, schema: MessageSchema) -> tuple[str, str | None, str | None]:
    """
    Returns the JSON of the values that match the schema, the JSON of the rescued values by path, and a problem.

    The problem is None unless the message is not a valid JSON object.
    """
    value = parse_message(message)
    rescued = {}
    if isinstance(value, str):
        return "{}", None, value

    def conform(value: Any, schema: MessageSchema, path: str) -> Any:
        if isinstance(value, dict) and isinstance(schema, dict):
            prefix = f"{path}." if path else ""
            fields = {key: conform(child, schema.get(key), prefix + key) for key, child in value.items()}
            return {key: child for key, child in fields.items() if child is not None}
        if isinstance(value, list) and isinstance(schema, list):
            return [conform(child, schema[0], f"{path}[{index}]") for index, child in enumerate(value)]
        converted = None if value is None else _convert_value(value, schema)
        if converted is None and value is not None:
            # A key that contains a dot can have the same path as a nested field.
            rescued[f"{path}'" if path in rescued else path] = value
        return converted

    text = json_text(conform(value, schema, ""))
    return text, json_text(rescued) if rescued else None, None


def _convert_value(value: Any, schema: MessageSchema) -> Any:
    """Returns the value in the form that Spark parses as this type, or None if the value does not fit the type."""
    if schema == "json":
        return json_text(value)
    if isinstance(value, JsonNumber):
        return _convert_number(value, schema)
    if schema in ("date", "timestamp") and isinstance(value, str):
        try:
            if schema == "date":
                return dt.date.fromisoformat(value).isoformat()
            moment = dt.datetime.fromisoformat(value.upper())
            return moment.replace(tzinfo=moment.tzinfo or dt.UTC).astimezone(dt.UTC).isoformat()
        except (ValueError, OverflowError):
            return None
    return value if schema in ("string", "boolean") and json_type(value) == schema else None


def _convert_number(text: JsonNumber, schema: MessageSchema) -> JsonNumber | None:
    nearest = float(text)
    if not math.isfinite(nearest):
        return text if schema == "double" and text.lstrip("-") in ("NaN", "Infinity") else None
    if not nearest and re.match(r"[^eE]*[1-9]", text):
        return None
    exact = Decimal(text) if nearest else Decimal(0)
    if schema == "long":
        return JsonNumber(int(exact)) if exact == int(exact) and -(2**63) <= exact < 2**63 else None
    # A fraction may be rounded to the nearest double. A whole number is probably an id, so it must keep its digits.
    is_exact = not text.lstrip("-").isdigit() or exact == Decimal(nearest)
    return JsonNumber(repr(nearest)) if schema == "double" and is_exact else None
