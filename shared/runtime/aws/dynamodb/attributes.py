"""
How a column appears in the mirror. Programs read items by their attributes and keys, so a history's column keeps the
name and the spelling of its numbers that it first had there, through renames and wider types.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyspark.sql import types as T

from medallion_lake.history.column_flags import Marks
from medallion_lake.history.schema import AUDIT_COLUMNS


class Attribute(NamedTuple):
    name: str
    scale: int | None
    """In a key, an exact number has this many digits after the point, unless it needs more."""


def attributes_of(schema: T.StructType, marks: Marks, state: Mapping[str, Any]) -> dict[str, Attribute]:
    """In the columns' order, by their first names in lower case. `state` is that of the last sync."""
    kept = {first: Attribute(*it) for first, it in state.get("attributes", {}).items()}
    firsts = [_first_name(name, marks) for name in schema.names]
    for first in firsts if "attributes" not in state else ():
        # An earlier release noted only the schema.
        if found := re.search(rf"[<,]{re.escape(first)}:(\w+(\(.*?\))?)", state.get("columns", "")):
            kept[first.lower()] = Attribute(first, _scale(found[1]))
    taken = {kept[first.lower()].name.lower() for first in firsts if first.lower() in kept}
    return {
        first.lower(): kept.get(first.lower())
        or Attribute(first if field.name.lower() in taken else field.name, _scale(field.dataType.simpleString()))
        for first, field in zip(firsts, schema, strict=True)
    }


def _first_name(column: str, marks: Marks) -> str:
    """A source's column that was first named like an audit column gets a number, which tells the two apart."""
    first = marks.first_name(column)
    return f"{first} 1" if first != column and first.lower() in AUDIT_COLUMNS else first


def _scale(kind: str) -> int | None:
    if decimal := re.fullmatch(r"decimal\(\d+,(\d+)\)", kind):
        return int(decimal[1])
    return 0 if kind in ("tinyint", "smallint", "int", "bigint") else None
