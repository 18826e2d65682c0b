"""A value in one of Debezium's messages, as the type that holds it and the text that `bronze.exact` takes."""

import base64
import datetime as dt
import json
import re
from decimal import Decimal
from typing import Any

from runtime.files.cells.exact import ANY_DECIMAL, decimal_type
from runtime.files.formats.json_values import Number, json_text, kind_of
from runtime.spec import ColumnSpec

Schema = dict[str, Any]
"""Kafka Connect's, of one field."""

UNITS = {"epoch_millis": 3, "epoch_micros": 6, "epoch_nanos": 9}
_DECIMAL, _ANY_SCALE = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
_SIMPLE = {"int8": "int", "int16": "int", "int32": "int", "int64": "bigint", "bytes": "binary"}
_SIMPLE |= {"float": "float", "float32": "float", "double": "double", "float64": "double", "boolean": "boolean"}
_CLOCK = re.compile(
    r"(?:io\.debezium\.time|org\.apache\.kafka\.connect\.data)\.(|Micro|Nano|Zoned|Iso)(Date|Time(?:stamp)?)"
)
_DIGITS = {"": 3, "Micro": 6, "Nano": 9}
_EPOCH = dt.datetime(1970, 1, 1)

_PLACEHOLDER = "__debezium_unavailable_value"
# As text, as bytes in each encoding, as an hstore, and as arrays of those, of numbers and of UUIDs.
_SINGLE = [_PLACEHOLDER, _PLACEHOLDER.encode().hex(), json.dumps({_PLACEHOLDER: _PLACEHOLDER}, separators=(",", ":"))]
_SINGLE += [base64.b64encode(_PLACEHOLDER.encode()).decode()]
_UNAVAILABLE = [*_SINGLE, *([it] for it in _SINGLE), {_PLACEHOLDER: _PLACEHOLDER}]
_UNAVAILABLE += [list(map(str, _PLACEHOLDER.encode())), ["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]]


class Undeclared(Exception):
    """Config must say more before a value can be read."""


def is_unavailable(value: Any) -> bool:
    return value in _UNAVAILABLE


def type_of(schema: Schema, connector: str | None = None) -> str:
    name, sizes = schema.get("name", ""), schema.get("parameters", {})
    if name == _DECIMAL:
        return decimal_type(int(sizes.get("connect.decimal.precision", 38)), int(sizes["scale"]))
    if clock := _CLOCK.fullmatch(name):
        # No type holds a time of day, or nanoseconds. SQL Server's datetimeoffset has seven decimals by default.
        is_too_fine = clock[1] == "Nano" or (clock[1] == "Zoned" and connector == "sqlserver")
        return "string" if clock[2] == "Time" or is_too_fine else clock[2].lower()
    if schema["type"] == "array" and schema["items"]["type"] != "array":
        return f"array<{type_of(schema['items'])}>"
    return ANY_DECIMAL if name == _ANY_SCALE else _SIMPLE.get(schema["type"], "string")


def type_in_json(value: Any) -> str | None:
    return (
        None
        if value is None
        else {"long": "bigint", "double": "double", "boolean": "boolean"}.get(kind_of(value), "string")
    )


def declared_schema(column: ColumnSpec, value: Any) -> Schema:
    """For a message that has none."""
    kind, form, title = column["type"], column["format"], column["headers"][0]
    if kind.startswith("decimal") and isinstance(value, dict):
        return {"type": "struct", "name": _ANY_SCALE}
    if kind.startswith("decimal") and form != "text":
        if type(value) is str and not re.fullmatch(r"([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}[A-Za-z\d+/=]=)?", value):
            raise Undeclared(f'"{title}" is not Base64. With decimal.handling.mode=string, give it "format": "text".')
        return {"type": "bytes", "name": _DECIMAL, "parameters": {"scale": kind[:-1].split(",")[1]}}
    if kind == "timestamp" and isinstance(value, Number) and form not in UNITS:
        raise Undeclared(f'"{title}" is a number, in no known unit. Give it a "format": {", ".join(UNITS)}.')
    unit = next((name for name, digits in _DIGITS.items() if digits == UNITS.get(form or "")), "")
    return {"type": "", "name": f"io.debezium.time.{unit}{kind.title()}" if kind in ("date", "timestamp") else ""}


def text_of(value: Any, schema: Schema) -> str | None:
    """What does not fit its schema stays as it came, to be rescued."""
    if value is None:
        return None
    try:
        return _decoded(value, schema)
    except (ValueError, TypeError, KeyError, ArithmeticError):
        return _decoded(value, {})


def _decoded(value: Any, schema: Schema) -> str:
    name = schema.get("name", "")
    if name == _ANY_SCALE:
        return _decimal(value["value"], int(value["scale"]))
    if name == _DECIMAL:
        return (
            f"{Decimal(value):f}" if isinstance(value, Number) else _decimal(value, int(schema["parameters"]["scale"]))
        )
    if (clock := _CLOCK.fullmatch(name)) and isinstance(value, Number):
        return _clock(int(value), _DIGITS[clock[1]], clock[2])
    if clock and clock[2] == "Date":
        return str(value.removesuffix("Z"))
    if schema.get("type") == "array":
        return json.dumps([text_of(it, schema["items"]) for it in value], ensure_ascii=False, separators=(",", ":"))
    return str(value) if isinstance(value, str) else json_text(value)


def _decimal(encoded: str, scale: int) -> str:
    return f"{Decimal(f'{int.from_bytes(base64.b64decode(encoded, validate=True), signed=True)}e{-scale}'):f}"


def _clock(number: int, digits: int, kind: str) -> str:
    if kind == "Date":
        return (_EPOCH + dt.timedelta(days=number)).date().isoformat()
    # MySQL's TIME is a length, which may be negative or pass 24 hours.
    seconds, rest = divmod(abs(number) if kind == "Time" else number, 10**digits)
    fraction = f".{rest:0{digits}}".rstrip("0") if rest else ""
    if kind == "Time":
        return f"{'-' * (number < 0)}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    return (_EPOCH + dt.timedelta(seconds=seconds)).isoformat(" ") + fraction
