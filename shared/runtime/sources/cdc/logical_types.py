"""Maps a value in a Debezium message to a Spark type, and to the text that `runtime.files.cells.exact` parses."""

import base64
import datetime as dt
import json
import re
from decimal import Decimal
from typing import Any

from runtime.files.cells.exact import ANY_DECIMAL, decimal_type
from runtime.files.formats.json_values import JsonNumber, json_text, json_type
from runtime.spec import ColumnSpec

ConnectSchema = dict[str, Any]
"""The Kafka Connect schema of one field."""

EPOCH_UNITS = {"epoch_millis": 3, "epoch_micros": 6, "epoch_nanos": 9}
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_SCALE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_PRIMITIVE_TYPES = {
    "int8": "int",
    "int16": "int",
    "int32": "int",
    "int64": "bigint",
    "bytes": "binary",
    "float": "float",
    "float32": "float",
    "double": "double",
    "float64": "double",
    "boolean": "boolean",
}
_TEMPORAL_TYPE = re.compile(
    r"(?:io\.debezium\.time|org\.apache\.kafka\.connect\.data)\.(|Micro|Nano|Zoned|Iso)(Date|Time(?:stamp)?)"
)
_FRACTION_DIGITS = {"": 3, "Micro": 6, "Nano": 9}
_EPOCH = dt.datetime(1970, 1, 1)

_PLACEHOLDER = "__debezium_unavailable_value"
# Debezium sends the placeholder instead of a large value that did not change. The placeholder may arrive as text, as
# hexadecimal or Base64 bytes, or as an hstore. It may also arrive as an array of any of those, of numbers or of UUIDs.
_SCALAR_PLACEHOLDERS = [
    _PLACEHOLDER,
    _PLACEHOLDER.encode().hex(),
    json.dumps({_PLACEHOLDER: _PLACEHOLDER}, separators=(",", ":")),
    base64.b64encode(_PLACEHOLDER.encode()).decode(),
]
_UNAVAILABLE = [
    *_SCALAR_PLACEHOLDERS,
    *([placeholder] for placeholder in _SCALAR_PLACEHOLDERS),
    {_PLACEHOLDER: _PLACEHOLDER},
    list(map(str, _PLACEHOLDER.encode())),
    ["b68a35a7-17ad-35b3-af2a-ae46edb4545a"],
]


class MissingDeclaration(Exception):
    """A value cannot be decoded until the config says more about its column."""


def is_unavailable(value: Any) -> bool:
    return value in _UNAVAILABLE


def type_from_schema(schema: ConnectSchema, connector: str | None = None) -> str:
    name, parameters = schema.get("name", ""), schema.get("parameters", {})
    if name == _DECIMAL:
        return decimal_type(int(parameters.get("connect.decimal.precision", 38)), int(parameters["scale"]))
    if temporal := _TEMPORAL_TYPE.fullmatch(name):
        # No Spark type holds a time of day, or nanoseconds. SQL Server's datetimeoffset has seven decimals by default.
        is_too_fine = temporal[1] == "Nano" or (temporal[1] == "Zoned" and connector == "sqlserver")
        return "string" if temporal[2] == "Time" or is_too_fine else temporal[2].lower()
    if schema["type"] == "array" and schema["items"]["type"] != "array":
        return f"array<{type_from_schema(schema['items'])}>"
    return ANY_DECIMAL if name == _VARIABLE_SCALE_DECIMAL else _PRIMITIVE_TYPES.get(schema["type"], "string")


def infer_json_type(value: Any) -> str | None:
    if value is None:
        return None
    return {"long": "bigint", "double": "double", "boolean": "boolean"}.get(json_type(value), "string")


def schema_from_config(column: ColumnSpec, value: Any) -> ConnectSchema:
    """Builds a field's schema from its entry in column_schema, for a message that has no schema."""
    type_name, value_format, field = column["type"], column["format"], column["headers"][0]
    if type_name.startswith("decimal") and isinstance(value, dict):
        return {"type": "struct", "name": _VARIABLE_SCALE_DECIMAL}
    if type_name.startswith("decimal") and value_format != "text":
        if type(value) is str and not re.fullmatch(r"([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}[A-Za-z\d+/=]=)?", value):
            raise MissingDeclaration(
                f'"{field}" is not Base64. With decimal.handling.mode=string, set its "format": "text".'
            )
        return {"type": "bytes", "name": _DECIMAL, "parameters": {"scale": type_name[:-1].split(",")[1]}}
    if type_name == "timestamp" and isinstance(value, JsonNumber) and value_format not in EPOCH_UNITS:
        raise MissingDeclaration(
            f'"{field}" is a number, but its unit is unknown. Set its "format": {", ".join(EPOCH_UNITS)}.'
        )
    if type_name not in ("date", "timestamp"):
        return {"type": "", "name": ""}
    unit_digits = EPOCH_UNITS.get(value_format or "")
    unit = next((name for name, digits in _FRACTION_DIGITS.items() if digits == unit_digits), "")
    return {"type": "", "name": f"io.debezium.time.{unit}{type_name.title()}"}


def value_to_text(value: Any, schema: ConnectSchema) -> str | None:
    """Returns the value as text. A value that does not match its schema is left undecoded, so that it is rescued."""
    if value is None:
        return None
    try:
        return _decode_value(value, schema)
    except (ValueError, TypeError, KeyError, ArithmeticError):
        return _decode_value(value, {})


def _decode_value(value: Any, schema: ConnectSchema) -> str:
    name = schema.get("name", "")
    if name == _VARIABLE_SCALE_DECIMAL:
        return _decode_decimal(value["value"], int(value["scale"]))
    if name == _DECIMAL:
        if isinstance(value, JsonNumber):
            return f"{Decimal(value):f}"
        return _decode_decimal(value, int(schema["parameters"]["scale"]))
    if (temporal := _TEMPORAL_TYPE.fullmatch(name)) and isinstance(value, JsonNumber):
        return _decode_temporal(int(value), _FRACTION_DIGITS[temporal[1]], temporal[2])
    if temporal and temporal[2] == "Date":
        return str(value.removesuffix("Z"))
    if schema.get("type") == "array":
        return json.dumps(
            [value_to_text(item, schema["items"]) for item in value], ensure_ascii=False, separators=(",", ":")
        )
    return str(value) if isinstance(value, str) else json_text(value)


def _decode_decimal(encoded: str, scale: int) -> str:
    unscaled = int.from_bytes(base64.b64decode(encoded, validate=True), signed=True)
    return format(Decimal(f"{unscaled}e{-scale}"), "f")


def _decode_temporal(number: int, digits: int, kind: str) -> str:
    if kind == "Date":
        return (_EPOCH + dt.timedelta(days=number)).date().isoformat()
    # MySQL's TIME is a duration, which may be negative or exceed 24 hours.
    seconds, rest = divmod(abs(number) if kind == "Time" else number, 10**digits)
    fraction = f".{rest:0{digits}}".rstrip("0") if rest else ""
    if kind == "Time":
        sign = "-" if number < 0 else ""
        return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    return (_EPOCH + dt.timedelta(seconds=seconds)).isoformat(" ") + fraction
