"""Finds the rows of a JSON file, which are either its lines or a collection inside a document."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.formats.json_shapes import arrays_to_objects, is_keyed, lift_properties, path_to_rows, unwrap_page
from runtime.files.formats.json_values import DECODER, ROOT_KEY, JsonItem, document_items
from runtime.files.formats.reader import ReadContext
from runtime.files.formats.text import read_blocks, read_head
from runtime.files.headers import count_known_columns

# A head that is longer than this may have been truncated in the middle of a value.
_LONG_HEAD = 60_000


def has_object_lines(context: ReadContext) -> bool:
    """Returns whether the file is JSON lines in which each line can be read as a row without any other line."""
    settings = context.settings
    head = read_head(context)
    if _is_declared_jsonl(context):
        return [type(item.value) for item in islice(_line_items(context), 2)] != [list, list]
    if settings["records_key"] or head.lstrip().startswith("["):
        return False
    object_lines = [
        line for line in head.split("\n")[:20] if line.startswith("{") and isinstance(parse_json_line(line), dict)
    ]
    return (len(object_lines) > 1 or (bool(object_lines) and "\n" in head.strip())) and not _begins_a_document(
        head.strip()
    )


def _is_declared_jsonl(context: ReadContext) -> bool:
    return context.settings["format"] == "jsonl" or context.member.name.lower().endswith((".jsonl", ".ndjson"))


def json_items(context: ReadContext) -> Iterator[JsonItem]:
    name = context.member.name
    settings = context.settings
    head = read_head(context)
    if has_object_lines(context):
        return _line_items(context)
    if _is_declared_jsonl(context):
        return arrays_to_objects(_line_items(context), context, None)
    if not head.strip():
        raise LakeError(f"{name} is empty. Check the source.")
    if settings["records_key"] or head.lstrip().startswith("["):
        return _rows_at(context, settings["records_key"])
    if not context.is_incoming_file and is_keyed(context, ROOT_KEY):
        return _rows_at(context, ROOT_KEY)
    path, is_certain = path_to_rows(head)
    fix = f'{name} seems to keep its rows under a key. Set "records_key": "{path}"' if path else ""
    can_use_path = bool(path) and (is_certain or context.is_profiling) and not context.is_incoming_file
    items = document_items(context, None)
    try:
        first = list(islice(items, 2))
    except LakeError as error:
        if can_use_path:
            return _rows_at(context, path)
        raise LakeError(f"{error}\n  {fix}." if fix else str(error)) from None
    # A file with a single object is seldom a table of one row.
    single = first[0].value if len(first) == 1 else None
    if (
        isinstance(single, dict)
        and not context.is_incoming_file
        and not count_known_columns(list(single), context.columns)
    ):
        if can_use_path:
            return _rows_at(context, path)
        if fix:
            raise LakeError(f'{fix}, or "format": "jsonl" if it is one row.')
        if {"error", "errors", "message"} & {key.lower() for key in single}:
            raise LakeError(f'{name} is an error message, not data. Check source_url, or set "format": "jsonl".')
        keyed = next((key for key, value in single.items() if isinstance(value, dict) and is_keyed(context, key)), None)
        if keyed and context.is_profiling:
            return _rows_at(context, keyed)
        if keyed or (len(single) > 1 and all(isinstance(value, dict) for value in single.values())):
            context.warn(
                f'{name} was read as one row. If it holds rows keyed by id, set "records_key": "{keyed or ROOT_KEY}".'
            )
    return chain(first, items)


def _begins_a_document(head: str) -> bool:
    """
    Returns whether the first value continues past its line, as in a document with one record on each line.

    If the first line of JSON lines is truncated, parsing fails within the next two lines instead.
    """
    try:
        end = DECODER.raw_decode(head)[1]
    except json.JSONDecodeError as error:
        return error.lineno > 3 or (error.lineno > 1 and head.find("\n", error.pos) < 0 and len(head) > _LONG_HEAD)
    except RecursionError:
        return False
    return "\n" in head[:end]


def _rows_at(context: ReadContext, path: str | None) -> Iterator[JsonItem]:
    items = document_items(context, path)
    items = arrays_to_objects(items if path else unwrap_page(items, context), context, path)
    if context.settings["records_key"] or not path:
        return items
    context.detected["records_key"] = path
    return lift_properties(items, context) if path == "features" and not context.is_profiling else items


def _line_items(context: ReadContext) -> Iterator[JsonItem]:
    lines = (line for block in read_blocks(context) for line in block.split("\n")[:-1])
    return parse_lines(enumerate(lines, 1))


def parse_lines(lines: Iterable[tuple[int, str]]) -> Iterator[JsonItem]:
    for number, line in lines:
        if text := line.strip("\ufeff\x1a\x1e \t"):
            yield JsonItem(number, parse_json_line(text), line)


def parse_json_line(line: str) -> Any:
    """Returns the line's value. If the line is not valid JSON, the error is returned instead of raised."""
    try:
        return DECODER.decode(line.rstrip().removesuffix(","))
    except json.JSONDecodeError as error:
        return error
    except RecursionError:
        return json.JSONDecodeError("Nested too deeply", line, 0)
