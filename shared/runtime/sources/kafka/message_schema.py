"""
The shape of a topic's messages, as JSON: an object's is a dict of its fields' shapes, an array's a list of one shape,
and any other a type's name. The type "json" keeps whatever it is given, as JSON text. A shape only ever gains fields.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from pyspark.sql import types as T

from medallion_lake.errors import type_changed
from runtime.files.formats.json_values import kind_of, usual_kind
from runtime.files.headers import snake_case

Shape = Any
Path = tuple[str | None, ...]
"""The keys that lead to a value, with None for an array's items."""
Tally = Counter[tuple[Path, str]]

# An object with more keys, or deeper down, is likely a map of ids, and stays JSON text.
_MAX_NESTED_FIELDS, _MAX_DEPTH = 200, 8
_MAX_FIELDS = 1000
_TYPES = {
    "string": T.StringType(),
    "json": T.StringType(),
    "long": T.LongType(),
    "double": T.DoubleType(),
    "boolean": T.BooleanType(),
    "date": T.DateType(),
    "timestamp": T.TimestampType(),
}


def tally(values: Iterable[Any]) -> Tally:
    counts: Tally = Counter()

    def visit(value: Any, path: Path) -> None:
        if value is None or len(path) > _MAX_DEPTH:
            return
        counts[path, kind_of(value)] += 1
        if isinstance(value, dict):
            for key, each in value.items():
                visit(each, (*path, key))
        elif isinstance(value, list):
            for each in value:
                visit(each, (*path, None))

    for value in values:
        visit(value, ())
    return counts


def grown(shape: Shape, counts: Tally) -> Shape:
    """With each new field, of the type that most of its values have. One that shows no type yet is left for later."""
    kinds: dict[Path, Counter[str]] = defaultdict(Counter)
    keys: dict[Path, list[str]] = defaultdict(list)
    for (path, kind), number in counts.items():
        if path and path not in kinds and path[-1] is not None:
            keys[path[:-1]].append(path[-1])
        kinds[path][kind] += number

    def build(known: Shape, path: Path) -> Shape:
        kind = usual_kind(kinds[path]) if known is None else known if isinstance(known, str) else kind_of(known)
        most = _MAX_NESTED_FIELDS if path else _MAX_FIELDS
        if known is None and kind in ("object", "array") and (len(keys[path]) > most or len(path) == _MAX_DEPTH):
            return "json"
        if kind == "array":
            return [item] if (item := build(known[0] if known else None, (*path, None))) else None
        if kind != "object":
            return kind
        fields = dict(known or {})
        for key in keys[path]:
            if (key in fields or len(fields) < most) and (field := build(fields.get(key), (*path, key))):
                fields[key] = field
        return fields or None

    return build(shape, ()) or {}


def merged(stored: Shape, declared: Shape, name: str = "") -> Shape:
    if isinstance(stored, dict) and isinstance(declared, dict):
        return stored | {
            key: merged(stored[key], shape, f"{name}.{key}".lstrip(".")) if key in stored else shape
            for key, shape in declared.items()
        }
    if isinstance(stored, list) and isinstance(declared, list):
        return [merged(stored[0], declared[0], name)]
    if stored != declared:
        raise type_changed(name, *(each if isinstance(each, str) else kind_of(each) for each in (stored, declared)))
    return stored


def new_fields(before: Shape, after: Shape, prefix: str = "") -> Iterator[str]:
    if isinstance(after, list):
        yield from new_fields(before[0], after[0], prefix)
    for key, shape in after.items() if isinstance(after, dict) else ():
        yield from new_fields(before[key], shape, f"{prefix}{key}.") if key in before else [f'"{prefix}{key}"']


def spark_type(shape: Shape, reserved: Iterable[str] | None = None) -> Any:
    """With the messages' own keys, or given `reserved`, with names that a table can have and that are not those."""
    inner = None if reserved is None else ()
    if isinstance(shape, list):
        return T.ArrayType(spark_type(shape[0], inner))
    if not isinstance(shape, dict):
        return _TYPES[shape]
    names = list(shape) if reserved is None else _names(list(shape), set(reserved))
    fields = zip(names, shape.items(), strict=True)
    return T.StructType(
        [T.StructField(name, spark_type(it, inner), metadata=_notes(name, key, it)) for name, (key, it) in fields]
    )


def _notes(name: str, key: str, shape: Shape) -> dict[str, Any]:
    """What `shape_of` could not tell from a field's name and type."""
    while isinstance(shape, list):
        shape = shape[0]
    return ({} if name == key else {"json_key": key}) | ({"json_text": True} if shape == "json" else {})


def shape_of(kind: T.DataType, is_json: bool = False) -> Shape:
    """For a table whose record is lost."""
    if isinstance(kind, T.StructType):
        return {it.metadata.get("json_key", it.name): shape_of(it.dataType, "json_text" in it.metadata) for it in kind}
    if isinstance(kind, T.ArrayType):
        return [shape_of(kind.elementType, is_json)]
    return "json" if is_json else next(name for name, each in _TYPES.items() if each == kind)


def _names(keys: list[str], reserved: set[str]) -> list[str]:
    """A later key never changes the name of an earlier one."""
    names: dict[str, str] = {}
    for key in keys:
        stem = (key if re.fullmatch(r"(?!__)\w+", key, re.A) else snake_case(key) or "field")[:200]
        name = stem = f"source_{stem.lstrip('_')}" if stem.lower() in reserved else stem
        for number in range(2, len(keys) + 2):
            name = f"{stem}_{number}" if name.lower() in names else name
        names[name.lower()] = name
    return list(names.values())
