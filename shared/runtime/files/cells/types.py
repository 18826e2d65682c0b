"""A column's type in the spec, which is Spark's name for it, and in Arrow."""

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
_NAMES = {kind: name for name, kind in _TYPES.items()} | {pa.binary(): "binary", pa.large_string(): "string"}


def arrow_type(name: str) -> pa.DataType | None:
    """None for the types that only Parquet and Avro bring, whose cells are kept as they are."""
    decimal = re.fullmatch(r"decimal\((\d+),(\d+)\)", name)
    return pa.decimal128(int(decimal[1]), int(decimal[2])) if decimal else _TYPES.get(name)


def type_name(kind: pa.DataType) -> str:
    """The type that holds all values of a file's own. What Delta cannot store becomes text."""
    if pa.types.is_timestamp(kind):
        return "timestamp"
    if pa.types.is_integer(kind):
        bits = kind.bit_width + pa.types.is_unsigned_integer(kind)
        return "integer" if bits <= 32 else "long" if bits <= 64 else "decimal(20,0)"
    try:
        return _same_type(kind)
    except KeyError:
        return "string"


def _same_type(kind: pa.DataType) -> str:
    if pa.types.is_decimal128(kind):
        return f"decimal({kind.precision},{kind.scale})"
    if pa.types.is_timestamp(kind) and kind.unit in ("ms", "us"):
        return "timestamp"
    if pa.types.is_map(kind):
        return f"map<{_same_type(kind.key_type)},{_same_type(kind.item_type)}>"
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return f"array<{_same_type(kind.value_type)}>"
    if pa.types.is_struct(kind) and all(re.fullmatch(r"\w+", field.name) for field in kind):
        return f"struct<{','.join(f'`{field.name}`:{_same_type(field.type)}' for field in kind)}>"
    return _NAMES[kind]


def as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):
        # Its values are in UTC, and a zone's name would need a database of zones.
        cells = cells.cast(pa.timestamp(cells.type.unit))
    try:
        return cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.array([None if cell is None else _written(cell) for cell in cells.to_pylist()], pa.string())


def _written(cell: object) -> str:
    return base64.b64encode(cell).decode() if isinstance(cell, bytes) else json_text(cell)
