"""
Maps a table's columns to DynamoDB attributes.

Applications read items by attribute name and key. A history's column therefore keeps the attribute name and the number
format that it first had in DynamoDB, even after the column is renamed or its type is widened.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyspark.sql import types as T

from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.schema import AUDIT_COLUMNS


class Attribute(NamedTuple):
    name: str
    scale: int | None
    """In a key, an integer or decimal has this many digits after the point, unless its value needs more."""


def map_attributes(schema: T.StructType, marks: ColumnFlags, state: Mapping[str, Any]) -> dict[str, Attribute]:
    """Returns the attributes in column order, by lower-case original column name. `state` comes from the last sync."""
    known = {original_name: Attribute(*stored) for original_name, stored in state.get("attributes", {}).items()}
    original_names = [_original_name(name, marks) for name in schema.names]
    if "attributes" not in state:
        # An earlier release stored only the schema.
        for original_name in original_names:
            if match := re.search(rf"[<,]{re.escape(original_name)}:(\w+(\(.*?\))?)", state.get("columns", "")):
                known[original_name.lower()] = Attribute(original_name, _scale(match[1]))
    taken = {known[name.lower()].name.lower() for name in original_names if name.lower() in known}
    attributes = {}
    for original_name, field in zip(original_names, schema, strict=True):
        name = original_name if field.name.lower() in taken else field.name
        new_attribute = Attribute(name, _scale(field.dataType.simpleString()))
        attributes[original_name.lower()] = known.get(original_name.lower(), new_attribute)
    return attributes


def _original_name(column: str, marks: ColumnFlags) -> str:
    """Returns a column's name before any rename. A number is appended if an audit column has the same name."""
    original_name = marks.original_name(column)
    return f"{original_name} 1" if original_name != column and original_name.lower() in AUDIT_COLUMNS else original_name


def _scale(type_name: str) -> int | None:
    if decimal := re.fullmatch(r"decimal\(\d+,(\d+)\)", type_name):
        return int(decimal[1])
    return 0 if type_name in ("tinyint", "smallint", "int", "bigint") else None
