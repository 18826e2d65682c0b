"""Parquet and Avro bring their own types. A column that config does not list grows to hold those of later files."""

from typing import Any, cast

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from medallion_lake.tables.type_widening import wider
from runtime.spec import ColumnSpec


def widened(columns: list[ColumnSpec], own_types: dict[str, set[str]]) -> tuple[list[ColumnSpec], set[tuple[str, str]]]:
    """With each one's type, paired with the files' own that it holds."""
    found, held = [], set[tuple[str, str]]()
    for column in columns:
        name, kinds = column["type"], list[str]()
        for own in sorted(own_types.get(column["name"], set()) - {"string"}):
            if wide := _wider(name, own):
                name, kinds = wide, [*kinds, own]
        found.append(column | {"type": name})
        held |= {(name, own) for own in kinds if "<" in own}
    return found, held


def _wider(stored: str, own: str) -> str | None:
    old, new = map(T._parse_datatype_string, (stored, own))
    # Nested cells are staged as they are, and Spark reads no int of a file as a long.
    wide = wider(old, new, lambda a, b: a if a == b else None) if "<" in stored else wider(old, new)
    if wide is None:
        return None
    if wide in (old, new):
        return stored if wide == old else own
    return str(cast(Any, SparkSession.active()._jsparkSession).parseDataType(wide.json()).sql())
