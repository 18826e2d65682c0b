"""Where the rows of a JSON file are: on its lines, or somewhere in a document."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.formats.json_shapes import as_objects, is_keyed, path_to_rows, with_properties, without_paging
from runtime.files.formats.json_values import DECODER, WHOLE, Item, document_items
from runtime.files.formats.reader import Reading
from runtime.files.formats.text import blocks, head_of
from runtime.files.headers import count_known

# A head of this length may end anywhere.
_LONG_HEAD = 60_000


def has_object_lines(reading: Reading) -> bool:
    """Whether each line is a row that needs no other to be understood."""
    settings, head = reading.settings, head_of(reading)
    if _is_called_lines(reading):
        return [type(item.value) for item in islice(_line_items(reading), 2)] != [list, list]
    if settings["records_key"] or head.lstrip().startswith("["):
        return False
    whole = [line for line in head.split("\n")[:20] if line.startswith("{") and isinstance(parsed(line), dict)]
    return (len(whole) > 1 or (bool(whole) and "\n" in head.strip())) and not _begins_a_document(head.strip())


def _is_called_lines(reading: Reading) -> bool:
    return reading.settings["format"] == "jsonl" or reading.member.name.lower().endswith((".jsonl", ".ndjson"))


def json_items(reading: Reading) -> Iterator[Item]:
    name, settings, head = reading.member.name, reading.settings, head_of(reading)
    if has_object_lines(reading):
        return _line_items(reading)
    if _is_called_lines(reading):
        return as_objects(_line_items(reading), reading, None)
    if not head.strip():
        raise LakeError(f"{name} is empty. Check the source.")
    if settings["records_key"] or head.lstrip().startswith("["):
        return _rows_at(reading, settings["records_key"])
    if not reading.is_one_of_many and is_keyed(reading, WHOLE):
        return _rows_at(reading, WHOLE)
    path, is_certain = path_to_rows(head)
    fix = f'{name} seems to keep its rows under a key. Set "records_key": "{path}"' if path else ""
    is_settled = bool(path) and (is_certain or reading.proposes) and not reading.is_one_of_many
    items = document_items(reading, None)
    try:
        first = list(islice(items, 2))
    except LakeError as error:
        if is_settled:
            return _rows_at(reading, path)
        raise LakeError(f"{error}\n  {fix}." if fix else str(error)) from None
    # One object alone is seldom a table of one row.
    only = first[0].value if len(first) == 1 else None
    if isinstance(only, dict) and not reading.is_one_of_many and not count_known(list(only), reading.columns):
        if is_settled:
            return _rows_at(reading, path)
        if fix:
            raise LakeError(f'{fix}, or "format": "jsonl" if it is one row.')
        if {"error", "errors", "message"} & {key.lower() for key in only}:
            raise LakeError(f'{name} is an error message, not data. Check source_url, or set "format": "jsonl".')
        keyed = next((key for key, it in only.items() if isinstance(it, dict) and is_keyed(reading, key)), None)
        if keyed and reading.proposes:
            return _rows_at(reading, keyed)
        if keyed or (len(only) > 1 and all(isinstance(each, dict) for each in only.values())):
            reading.warn(
                f'{name} was read as one row. If it has rows by their ids, set "records_key": "{keyed or WHOLE}".'
            )
    return chain(first, items)


def _begins_a_document(head: str) -> bool:
    """
    Whether the first value goes on past its line, as in a document that has one record on each. A line of JSON lines
    that was cut short is broken by the next line or the one after it.
    """
    try:
        end = DECODER.raw_decode(head)[1]
    except json.JSONDecodeError as error:
        return error.lineno > 3 or (error.lineno > 1 and head.find("\n", error.pos) < 0 and len(head) > _LONG_HEAD)
    except RecursionError:
        return False
    return "\n" in head[:end]


def _rows_at(reading: Reading, path: str | None) -> Iterator[Item]:
    items = document_items(reading, path)
    items = as_objects(items if path else without_paging(items, reading), reading, path)
    if reading.settings["records_key"] or not path:
        return items
    reading.found["records_key"] = path
    return with_properties(items, reading) if path == "features" and not reading.proposes else items


def _line_items(reading: Reading) -> Iterator[Item]:
    lines = (line for block in blocks(reading) for line in block.split("\n")[:-1])
    return items_on(enumerate(lines, 1))


def items_on(lines: Iterable[tuple[int, str]]) -> Iterator[Item]:
    for number, line in lines:
        if text := line.strip("\ufeff\x1a\x1e \t"):
            yield Item(number, parsed(text), line)


def parsed(line: str) -> Any:
    try:
        return DECODER.decode(line.rstrip().removesuffix(","))
    except json.JSONDecodeError as error:
        return error
    except RecursionError:
        return json.JSONDecodeError("Nested too deeply", line, 0)
