"""Widens the columns that the config does not list, so that they hold the types of later Parquet and Avro files."""

from typing import Any, cast

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from medallion_lake.tables.type_widening import wider_type
from runtime.spec import ColumnSpec


def widen_columns(
    columns: list[ColumnSpec], file_types: dict[str, set[str]]
) -> tuple[list[ColumnSpec], set[tuple[str, str]]]:
    """
    Returns the columns, widened to hold the types in `file_types`.

    Also returns pairs of a column's type and a file's nested type, where the column's type has all the file's fields.
    """
    widened_columns = []
    compatible: set[tuple[str, str]] = set()
    for column in columns:
        type_name = column["type"]
        absorbed = []
        for file_type in sorted(file_types.get(column["name"], set()) - {"string"}):
            if common := _common_type_name(type_name, file_type):
                type_name = common
                absorbed.append(file_type)
        widened_columns.append(column | {"type": type_name})
        compatible |= {(type_name, file_type) for file_type in absorbed if "<" in file_type}
    return widened_columns, compatible


def _common_type_name(stored: str, file_type: str) -> str | None:
    old, new = map(T._parse_datatype_string, (stored, file_type))
    # Nested values are staged unchanged, and Spark cannot read a file's int as a long, so nested fields never widen.
    common = wider_type(old, new, lambda a, b: a if a == b else None) if "<" in stored else wider_type(old, new)
    if common is None:
        return None
    if common in (old, new):
        return stored if common == old else file_type
    return str(cast(Any, SparkSession.active()._jsparkSession).parseDataType(common.json()).sql())
