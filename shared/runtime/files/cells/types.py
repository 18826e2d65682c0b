"""Converts between Spark's type names, which the spec uses, and Arrow's types."""

import base64
import re

import pyarrow as pa

from runtime.files.formats.json_values import json_text

_TYPES = {
    "string": pa.string(),
    "integer": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
}
_NAMES = {data_type: name for name, data_type in _TYPES.items()} | {pa.binary(): "binary", pa.large_string(): "string"}


def arrow_type(name: str) -> pa.DataType | None:
    """Returns the Arrow type, or None for a type that only Parquet and Avro have. Such cells are not converted."""
    decimal = re.fullmatch(r"decimal\((\d+),(\d+)\)", name)
    return pa.decimal128(int(decimal[1]), int(decimal[2])) if decimal else _TYPES.get(name)


def type_name(data_type: pa.DataType) -> str:
    """Returns the Spark type that holds every value of an Arrow type. A type that Delta cannot store becomes string."""
    if pa.types.is_timestamp(data_type):
        return "timestamp"
    if pa.types.is_integer(data_type):
        signed_bits = data_type.bit_width + (1 if pa.types.is_unsigned_integer(data_type) else 0)
        if signed_bits <= 32:
            return "integer"
        return "long" if signed_bits <= 64 else "decimal(20,0)"
    try:
        return _equivalent_type(data_type)
    except KeyError:
        return "string"


def _equivalent_type(data_type: pa.DataType) -> str:
    if pa.types.is_decimal128(data_type):
        return f"decimal({data_type.precision},{data_type.scale})"
    if pa.types.is_timestamp(data_type) and data_type.unit in ("ms", "us"):
        return "timestamp"
    if pa.types.is_map(data_type):
        return f"map<{_equivalent_type(data_type.key_type)},{_equivalent_type(data_type.item_type)}>"
    if pa.types.is_list(data_type) or pa.types.is_large_list(data_type):
        return f"array<{_equivalent_type(data_type.value_type)}>"
    if pa.types.is_struct(data_type) and all(re.fullmatch(r"\w+", field.name) for field in data_type):
        return f"struct<{','.join(f'`{field.name}`:{_equivalent_type(field.type)}' for field in data_type)}>"
    return _NAMES[data_type]


def as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):
        # Drop the time zone. The values are in UTC, and formatting a named zone would need a time zone database.
        cells = cells.cast(pa.timestamp(cells.type.unit))
    try:
        return cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.array([None if cell is None else _format_cell(cell) for cell in cells.to_pylist()], pa.string())


def _format_cell(cell: object) -> str:
    return base64.b64encode(cell).decode() if isinstance(cell, bytes) else json_text(cell)
