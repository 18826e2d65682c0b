"""Handles the shapes in which an API returns its rows, other than a plain array of objects."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, zip_longest
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.cells.spellings import VALUE
from runtime.files.formats.json_values import JsonItem, document_items
from runtime.files.formats.reader import ReadContext
from runtime.files.headers import count_known_columns, unique_header_names

_FIELD_LIST_KEYS = ("fields", "columns", "column_names", "columnNames", "columnHeaders", "cols", "header", "headers")
_ROW_KEYS = ("data", "rows", "values", "records", "results")
_METADATA_KEYS = {"meta", "metadata", "links", "_links", "included", "errors", "warnings", "notes"}
_FIELD_NAME_KEYS = ("fieldName", "name", "id", "label", "title")
_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*+)"\s*(:\s*(?:\[\s*([{\[]))?)?|[{}]')


def path_to_rows(head: str) -> tuple[str, bool]:
    """Returns the path to the most likely array of rows, and whether that path is certain. `head` may be truncated."""
    keys: list[str] = []
    candidates: list[list[str]] = []
    for token in _TOKEN.finditer(head):
        if token[0] in "{}":
            keys = [*keys, ""] if token[0] == "{" else keys[:-1]
        elif token[2]:
            keys[-1:] = [token[1]]
        is_within = any(keys[: len(candidate)] == candidate for candidate in candidates)
        if token[3] == "[" and token[1] in _ROW_KEYS and not is_within:
            return ".".join(keys), True
        if token[3] == "{" and not set(keys) & set(_FIELD_LIST_KEYS) and not is_within:
            candidates.append([*keys])
        if token[3] == "{":
            keys.append("")
    best = min(
        candidates, key=lambda keys: (bool(set(keys) & _METADATA_KEYS), not set(keys) & set(_ROW_KEYS)), default=[]
    )
    return ".".join(best), best == ["features"] and re.search('"Feature(Collection)?"', head) is not None


def is_metadata_path(path: str) -> bool:
    """Returns whether the path leads to metadata, such as links or errors, that a response has beside its rows."""
    return bool(set(path.split(".")) & _METADATA_KEYS)


def is_keyed(context: ReadContext, path: str) -> bool:
    """
    Returns whether the path holds rows keyed by id: an object whose values are objects with similar keys.

    Returns False if column_schema lists any of those ids as a column, because the object is then a single row.
    """
    values = []
    with suppress(LakeError):
        values = [item.value for item in islice(document_items(context, path), 20)]
    if len(values) < 2 or not all(isinstance(value, dict) and len(value) > 1 for value in values):
        return False
    keys = [str(value.get("object key", value.get("key"))) for value in values]
    is_alike = all(len(value.keys() & values[0].keys()) * 2 > len(value) for value in values)
    return is_alike and not count_known_columns(keys, context.columns)


def unwrap_page(items: Iterator[JsonItem], context: ReadContext) -> Iterator[JsonItem]:
    """Returns the rows of an array that has the form [page information, [rows]]. Other items are unchanged."""
    first = list(islice(items, 3))
    if [type(item.value) for item in first] != [dict, list] or {type(row) for row in first[1].value} != {dict}:
        return chain(first, items)
    context.warn(f"{context.member.name} has an object and then an array, whose items were read as the rows.")
    return (JsonItem(first[1].line, value, str(value)) for value in first[1].value)


def lift_properties(items: Iterator[JsonItem], context: ReadContext) -> Iterator[JsonItem]:
    """Moves the properties of GeoJSON features to the top level, unless column_schema refers to them by path."""
    if any(header_name.startswith("properties") for column in context.columns for header_name in column["headers"]):
        yield from items
    for item in items:
        if isinstance(item.value, dict) and isinstance(item.value.get("properties"), dict | None):
            properties = item.value.pop("properties", None) or {}
            reserved = ("type", "id", "geometry", "bbox")
            item.value.update(
                {f"properties.{key}" if key in reserved else key: value for key, value in properties.items()}
            )
        yield item


def arrays_to_objects(items: Iterator[JsonItem], context: ReadContext, path: str | None) -> Iterator[JsonItem]:
    """
    Converts rows that are arrays to objects. The names come from a list of fields, column_schema or the first row.
    """
    first = next(items, None)
    items = chain([first] if first else [], items)
    if not first or not isinstance(first.value, list):
        yield from items
        return
    header = _find_field_names(context, path)
    if not header and not context.settings["header"]:
        header = [column["headers"][0] for column in context.columns] or [""] * len(first.value)
    if not header:
        header = first.value
        if not all(type(name) is str for name in header) or any(map(VALUE.fullmatch, header[:1])):
            raise LakeError(
                f"The rows of {context.member.name} are arrays, and nothing names their columns. Set fields_key to the "
                'key of a list of names, or set "header": false and list the columns in column_schema.'
            )
    header_names = unique_header_names(header)
    min_length = 1 if context.settings["short_rows"] else len(header_names)
    for item in (item for item in items if item.value != header):
        if isinstance(item.value, list) and min_length <= len(item.value) <= len(header_names):
            yield item._replace(value=dict(zip_longest(header_names, item.value)))
        else:
            yield item._replace(value=ValueError(f"is not an array of {len(header_names)} values"))


def _find_field_names(context: ReadContext, path: str | None) -> list[str]:
    fields_key = context.settings["fields_key"]
    parent = "".join((path or "").rpartition(".")[:2])
    if fields_key:
        keys = [fields_key]
    elif path:
        keys = [parent + name for name in (*_FIELD_LIST_KEYS, "meta.view.columns")]
    else:
        keys = []
    for key in keys:
        if found := [item.value for item in document_items(context, key, is_required=bool(fields_key))]:
            return list(map(_field_name, found))
    return []


def _field_name(field: Any) -> str:
    return str(
        next((field[key] for key in _FIELD_NAME_KEYS if field.get(key)), "") if isinstance(field, dict) else field
    )
