"""
Infers and evolves the schema of a topic's JSON messages.

A message schema is plain JSON. An object's schema is a dict of its fields' schemas, an array's schema is a list of one
schema, and any other schema is a type name. The type "json" keeps any value as JSON text. Fields are only ever added.
The job spec and the stream's position store a message schema under the key "shape".
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from pyspark.sql import types as T

from medallion_lake.errors import stream_type_change_error
from runtime.files.formats.json_values import json_type, most_common_type
from runtime.files.headers import snake_case

MessageSchema = Any
JsonPath = tuple[str | None, ...]
"""The keys that lead to a value. None represents the items of an array."""
TypeCounts = Counter[tuple[JsonPath, str]]

# An object with more keys than this, or nested more deeply, is probably a map of ids, so it is kept as JSON text.
_MAX_NESTED_FIELDS = 200
_MAX_DEPTH = 8
_MAX_FIELDS = 1000
_SPARK_TYPES = {
    "string": T.StringType(),
    "json": T.StringType(),
    "long": T.LongType(),
    "double": T.DoubleType(),
    "boolean": T.BooleanType(),
    "date": T.DateType(),
    "timestamp": T.TimestampType(),
}


def count_types(values: Iterable[Any]) -> TypeCounts:
    """Counts how many values of each JSON type occur at each path."""
    counts: TypeCounts = Counter()

    def visit(value: Any, path: JsonPath) -> None:
        if value is None or len(path) > _MAX_DEPTH:
            return
        counts[path, json_type(value)] += 1
        if isinstance(value, dict):
            for key, child in value.items():
                visit(child, (*path, key))
        elif isinstance(value, list):
            for child in value:
                visit(child, (*path, None))

    for value in values:
        visit(value, ())
    return counts


def evolve_schema(schema: MessageSchema, counts: TypeCounts) -> MessageSchema:
    """
    Returns the schema with the new fields added. Each new field gets the type that most of its values have. A field
    whose type is not known yet is left out.
    """
    kinds: dict[JsonPath, Counter[str]] = defaultdict(Counter)
    keys: dict[JsonPath, list[str]] = defaultdict(list)
    for (path, kind), number in counts.items():
        if path and path not in kinds and path[-1] is not None:
            keys[path[:-1]].append(path[-1])
        kinds[path][kind] += number

    def build(known: MessageSchema, path: JsonPath) -> MessageSchema:
        if known is None:
            kind = most_common_type(kinds[path])
        elif isinstance(known, str):
            kind = known
        else:
            kind = json_type(known)
        max_fields = _MAX_NESTED_FIELDS if path else _MAX_FIELDS
        if known is None and kind in ("object", "array") and (len(keys[path]) > max_fields or len(path) == _MAX_DEPTH):
            return "json"
        if kind == "array":
            return [item] if (item := build(known[0] if known else None, (*path, None))) else None
        if kind != "object":
            return kind
        fields = dict(known or {})
        for key in keys[path]:
            if (key in fields or len(fields) < max_fields) and (field := build(fields.get(key), (*path, key))):
                fields[key] = field
        return fields or None

    return build(schema, ()) or {}


def merge_declared_schema(stored: MessageSchema, declared: MessageSchema, name: str = "") -> MessageSchema:
    """Adds the declared fields to the stored schema. Raises LakeError if a field's type differs."""
    if isinstance(stored, dict) and isinstance(declared, dict):
        return stored | {
            key: merge_declared_schema(stored[key], schema, f"{name}.{key}".lstrip(".")) if key in stored else schema
            for key, schema in declared.items()
        }
    if isinstance(stored, list) and isinstance(declared, list):
        return [merge_declared_schema(stored[0], declared[0], name)]
    if stored != declared:
        raise stream_type_change_error(
            name, *(schema if isinstance(schema, str) else json_type(schema) for schema in (stored, declared))
        )
    return stored


def find_new_fields(before: MessageSchema, after: MessageSchema, prefix: str = "") -> Iterator[str]:
    if isinstance(after, list):
        yield from find_new_fields(before[0], after[0], prefix)
    if not isinstance(after, dict):
        return
    for key, schema in after.items():
        if key in before:
            yield from find_new_fields(before[key], schema, f"{prefix}{key}.")
        else:
            yield f'"{prefix}{key}"'


def spark_type(schema: MessageSchema, reserved: Iterable[str] | None = None) -> Any:
    """
    Returns the Spark type for a message schema.

    By default the fields are named after the JSON keys. If `reserved` is given, the fields get valid column names
    instead, and the top-level fields avoid the names in `reserved`.
    """
    nested_reserved = None if reserved is None else ()
    if isinstance(schema, list):
        return T.ArrayType(spark_type(schema[0], nested_reserved))
    if not isinstance(schema, dict):
        return _SPARK_TYPES[schema]
    names = list(schema) if reserved is None else _column_names(list(schema), set(reserved))
    fields = zip(names, schema.items(), strict=True)
    return T.StructType(
        [
            T.StructField(name, spark_type(child, nested_reserved), metadata=_field_metadata(name, key, child))
            for name, (key, child) in fields
        ]
    )


def _field_metadata(name: str, key: str, schema: MessageSchema) -> dict[str, Any]:
    """Returns the facts that `schema_from_spark_type` cannot recover from a field's name and type."""
    while isinstance(schema, list):
        schema = schema[0]
    metadata: dict[str, Any] = {}
    if name != key:
        metadata["json_key"] = key
    if schema == "json":
        metadata["json_text"] = True
    return metadata


def schema_from_spark_type(data_type: T.DataType, is_json: bool = False) -> MessageSchema:
    """Recovers the message schema from a table's schema, for a table whose load log is lost."""
    if isinstance(data_type, T.StructType):
        return {
            field.metadata.get("json_key", field.name): schema_from_spark_type(
                field.dataType, "json_text" in field.metadata
            )
            for field in data_type
        }
    if isinstance(data_type, T.ArrayType):
        return [schema_from_spark_type(data_type.elementType, is_json)]
    return "json" if is_json else next(name for name, candidate in _SPARK_TYPES.items() if candidate == data_type)


def _column_names(keys: list[str], reserved: set[str]) -> list[str]:
    """Returns a valid, unique column name for each key. A later key never changes the name of an earlier key."""
    names: dict[str, str] = {}
    for key in keys:
        stem = (key if re.fullmatch(r"(?!__)\w+", key, re.A) else snake_case(key) or "field")[:200]
        name = stem = f"source_{stem.lstrip('_')}" if stem.lower() in reserved else stem
        for number in range(2, len(keys) + 2):
            name = f"{stem}_{number}" if name.lower() in names else name
        names[name.lower()] = name
    return list(names.values())
