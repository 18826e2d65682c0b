"""Quotes column names, and limits names and types to what Delta can store without column mapping."""

import re
from collections import Counter
from collections.abc import Callable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError

_INVALID_NAME = re.compile(r"[ ,;{}()\n\t=`]|^$")


def quote_name(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def text_literal(text: str) -> str:
    """Returns a SQL expression for the text. It does not depend on how the session treats backslashes."""
    return f"'{text}'" if re.fullmatch(r"\w*", text) else f"string(X'{text.encode().hex()}')"


def sql_table(path: str) -> str:
    return f"delta.{quote_name(path)}"


def column(name: str) -> Column:
    """Returns the column with exactly this name. A dot in the name does not select a struct field."""
    return F.col(quote_name(name))


def require_storable(schema: T.StructType, parent: str = "") -> None:
    if not schema.fields:
        raise LakeError("There are no columns to store. Select at least one.")
    occurrences = Counter(name.lower() for name in schema.names)
    for field in schema:
        name = parent + field.name
        if occurrences[field.name.lower()] > 1:
            raise LakeError(f'Two columns are named "{name}". Rename or drop one.')
        if _INVALID_NAME.search(field.name):
            raise LakeError(f'The column "{name}" has a space or one of ,;{{}}()=` in its name. Rename it with AS.')
        _require_storable_type(field.dataType, name)


def _require_storable_type(data_type: T.DataType, name: str) -> None:
    if isinstance(data_type, T.StructType):
        require_storable(data_type, f"{name}.")
    elif isinstance(data_type, T.ArrayType):
        _require_storable_type(data_type.elementType, name)
    elif isinstance(data_type, T.MapType):
        _require_storable_type(data_type.keyType, name)
        _require_storable_type(data_type.valueType, name)
    elif isinstance(data_type, T.NullType):
        raise LakeError(f'The column "{name}" is NULL with no type. Give it one, as in CAST(NULL AS string).')
    elif isinstance(data_type, T.AnsiIntervalType):
        raise LakeError(f'The column "{name}" is an interval, which Delta cannot store. Cast it to a number.')


def as_nullable(
    data_type: T.DataType, convert_leaf: Callable[[T.DataType], T.DataType] = lambda data_type: data_type
) -> T.DataType:
    """Returns the type with NULL allowed at every level, as Delta stores it. `convert_leaf` maps its simple types."""
    if isinstance(data_type, T.StructType):
        return T.StructType(
            [T.StructField(field.name, as_nullable(field.dataType, convert_leaf)) for field in data_type]
        )
    if isinstance(data_type, T.ArrayType):
        return T.ArrayType(as_nullable(data_type.elementType, convert_leaf))
    if isinstance(data_type, T.MapType):
        return T.MapType(as_nullable(data_type.keyType, convert_leaf), as_nullable(data_type.valueType, convert_leaf))
    return convert_leaf(data_type)


def without_timestamp_ntz(frame: DataFrame) -> DataFrame:
    """
    Casts timestamp_ntz to timestamp, because one such column raises a table's reader version above what Glue crawlers
    can read. Sessions run in UTC, so the cast loses nothing.
    """
    if "timestamp_ntz" not in frame.schema.simpleString():
        return frame
    data_types = [
        as_nullable(
            field.dataType, lambda data_type: T.TimestampType() if data_type == T.TimestampNTZType() else data_type
        )
        for field in frame.schema
    ]
    return frame.select(
        *(column(name).cast(data_type).alias(name) for name, data_type in zip(frame.columns, data_types, strict=True))
    )


def drop_constraints(frame: DataFrame) -> DataFrame:
    """
    Drops all column metadata except comments. A source's schema carries its length limits, NOT NULL constraints, checks
    and generated columns, which a new table would otherwise inherit.
    """
    if not re.search(r'"metadata":\{(?!\}|"comment":"[^"]*"\})', frame.schema.json()):
        return frame
    comments = ({key: value for key, value in field.metadata.items() if key == "comment"} for field in frame.schema)
    return frame.select(
        *(
            column(field.name).cast(as_nullable(field.dataType)).alias(field.name, metadata=metadata)
            for field, metadata in zip(frame.schema, comments, strict=True)
        )
    )
