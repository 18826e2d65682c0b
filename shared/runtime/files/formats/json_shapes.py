"""The ways in which an API gives its rows, other than as an array of objects."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, zip_longest
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.cells.spellings import VALUE
from runtime.files.formats.json_values import Item, document_items
from runtime.files.formats.reader import Reading
from runtime.files.headers import count_known, distinct_titles

_FIELDS = ("fields", "columns", "column_names", "columnNames", "columnHeaders", "cols", "header", "headers")
_ROWS = ("data", "rows", "values", "records", "results")
_ABOUT_THE_ROWS = {"meta", "metadata", "links", "_links", "included", "errors", "warnings", "notes"}
_NAMES = ("fieldName", "name", "id", "label", "title")
_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*+)"\s*(:\s*(?:\[\s*([{\[]))?)?|[{}]')


def path_to_rows(head: str) -> tuple[str, bool]:
    """The keys that lead to the likeliest array of rows, and whether that is certain. The text may end anywhere."""
    keys: list[str] = []
    found: list[list[str]] = []
    for token in _TOKEN.finditer(head):
        if token[0] in "{}":
            keys = [*keys, ""] if token[0] == "{" else keys[:-1]
        elif token[2]:
            keys[-1:] = [token[1]]
        is_within = any(keys[: len(each)] == each for each in found)
        if token[3] == "[" and token[1] in _ROWS and not is_within:
            return ".".join(keys), True
        if token[3] == "{" and not set(keys) & set(_FIELDS) and not is_within:
            found.append([*keys])
        keys += [""] * (token[3] == "{")
    best = min(found, key=lambda keys: (bool(set(keys) & _ABOUT_THE_ROWS), not set(keys) & set(_ROWS)), default=[])
    return ".".join(best), best == ["features"] and re.search('"Feature(Collection)?"', head) is not None


def is_about_the_rows(path: str) -> bool:
    """Returns whether the keys lead to something like links or errors, which an answer may have beside its rows."""
    return bool(set(path.split(".")) & _ABOUT_THE_ROWS)


def is_keyed(reading: Reading, path: str) -> bool:
    """Whether an object of like objects is there, which column_schema does not take for one row."""
    values = []
    with suppress(LakeError):
        values = [item.value for item in islice(document_items(reading, path), 20)]
    if len(values) < 2 or not all(isinstance(value, dict) and len(value) > 1 for value in values):
        return False
    keys = [str(value.get("object key", value.get("key"))) for value in values]
    is_alike = all(len(value.keys() & values[0].keys()) * 2 > len(value) for value in values)
    return is_alike and not count_known(keys, reading.columns)


def without_paging(items: Iterator[Item], reading: Reading) -> Iterator[Item]:
    """Of an array that holds an object about the page, and then the array of rows."""
    first = list(islice(items, 3))
    if [type(item.value) for item in first] != [dict, list] or {type(it) for it in first[1].value} != {dict}:
        return chain(first, items)
    reading.warn(f"{reading.member.name} has an object and then an array, whose items were taken for the rows.")
    return (Item(first[1].line, value, str(value)) for value in first[1].value)


def with_properties(items: Iterator[Item], reading: Reading) -> Iterator[Item]:
    """GeoJSON's features, with their properties beside their own keys, unless column_schema reaches them by path."""
    if any(title.startswith("properties") for column in reading.columns for title in column["headers"]):
        yield from items
    for item in items:
        if isinstance(item.value, dict) and isinstance(item.value.get("properties"), dict | None):
            properties = item.value.pop("properties", None) or {}
            own = ("type", "id", "geometry", "bbox")
            item.value.update({f"properties.{key}" if key in own else key: it for key, it in properties.items()})
        yield item


def as_objects(items: Iterator[Item], reading: Reading, path: str | None) -> Iterator[Item]:
    """Rows that are arrays get the names of a list of fields, of a first row, or of column_schema."""
    first = next(items, None)
    items = chain([first] if first else [], items)
    if not first or not isinstance(first.value, list):
        yield from items
        return
    header = _fields(reading, path)
    if not header and not reading.settings["header"]:
        header = [column["headers"][0] for column in reading.columns] or [""] * len(first.value)
    if not header:
        header = first.value
        if not all(type(name) is str for name in header) or any(map(VALUE.fullmatch, header[:1])):
            raise LakeError(
                f"The rows of {reading.member.name} are arrays, and nothing names their columns. Set fields_key to the "
                'key of a list of names, or set "header": false and list the columns in column_schema.'
            )
    titles = distinct_titles(header)
    least = 1 if reading.settings["short_rows"] else len(titles)
    for item in (item for item in items if item.value != header):
        if isinstance(item.value, list) and least <= len(item.value) <= len(titles):
            yield item._replace(value=dict(zip_longest(titles, item.value)))
        else:
            yield item._replace(value=ValueError(f"is not an array of {len(titles)} values"))


def _fields(reading: Reading, path: str | None) -> list[str]:
    given = reading.settings["fields_key"]
    parent = "".join((path or "").rpartition(".")[:2])
    for key in [given] if given else [parent + name for name in (*_FIELDS, "meta.view.columns")] if path else []:
        if found := [item.value for item in document_items(reading, key, is_required=bool(given))]:
            return list(map(_name, found))
    return []


def _name(field: Any) -> str:
    return str(next((field[key] for key in _NAMES if field.get(key)), "") if isinstance(field, dict) else field)
