"""Converts JSON or XML objects to rows. Each key becomes a column, and a nested value becomes a cell of JSON text."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.formats.json_values import DuplicateKeyObject, JsonItem, json_text, json_type
from runtime.files.formats.reader import CellBatch, ParsedRecord, ReadContext, as_tables
from runtime.files.formats.text import BLOCK_CHARACTERS

MAX_KEYS = 2000
_MAX_CELLS = 1 << 20
_SAMPLE_SIZE = 200
_MAX_PROPOSED_KEYS = 100
_MAX_PROPOSED_DEPTH = 3


def read_objects(context: ReadContext, items: Iterator[JsonItem]) -> Iterator[CellBatch]:
    sample = list(islice(items, _SAMPLE_SIZE if context.is_profiling else 0))
    objects = ObjectBatcher(context)
    objects.flattened_paths |= set(_regular_objects([item.value for item in sample]))
    for item in chain(sample, items):
        objects.add(item)
        if objects.is_full:
            yield objects.batch()
    yield objects.batch()


class ObjectBatcher:
    """Collects the rows of a file's next batch, and tracks the keys that the file has had so far."""

    def __init__(self, context: ReadContext) -> None:
        self.key_indexes: dict[str, int] = {}
        self.kinds: Counter[tuple[str, str]] = Counter()
        self._name = context.member.name
        self._records: list[ParsedRecord] = []
        self._size = 0
        self._listed = {header_name for column in context.columns for header_name in column["headers"]}
        self.flattened_paths = {
            header_name[: dot.start()] for header_name in self._listed for dot in re.finditer(r"\.", header_name)
        }

    @property
    def is_full(self) -> bool:
        return self._size > BLOCK_CHARACTERS or len(self._records) * len(self.key_indexes) > _MAX_CELLS

    def add(self, item: JsonItem) -> None:
        line, value, text = item
        key_indexes = self.key_indexes
        self._size += len(text)
        try:
            if self.flattened_paths and type(value) is dict:
                value = dict(_flatten(value, self.flattened_paths, self._listed))
            cells = object_cells(value)
        except ValueError as problem:
            self._records.append(ParsedRecord(line, str(problem), text, []))
            return
        for key in cells:
            key_indexes.setdefault(key, len(key_indexes))
        if len(key_indexes) > MAX_KEYS:
            raise LakeError(
                f"The objects of {self._name} have over {MAX_KEYS:,} different keys, which is the limit. "
                "Give one object for each row, with the same keys."
            )
        self.kinds.update((key, json_type(cell)) for key, cell in value.items() if cell is not None)
        self._records.append(ParsedRecord(line, None, None, [cells.get(key) for key in key_indexes]))

    def batch(self) -> CellBatch:
        records = self._records
        self._records = []
        self._size = 0
        exact = frozenset(key for key, kind in self.kinds if kind in ("long", "double", "json"))
        return CellBatch(*as_tables(records, list(self.key_indexes)), exact, sparse=True, kinds=self.kinds.copy())


def object_cells(value: Any) -> dict[str, str | None]:
    """Returns an object's values as text. Raises ValueError with the problem if the value cannot be a row."""
    if isinstance(value, json.JSONDecodeError):
        raise ValueError(f"is not JSON ({value.msg.removesuffix(' prefix')} at column {value.colno})")
    if not isinstance(value, dict):
        raise value if isinstance(value, ValueError) else ValueError("is not a JSON object")
    if isinstance(value, DuplicateKeyObject):
        raise ValueError("has a key twice, with different values")
    try:
        cells = {key: cell if cell is None or isinstance(cell, str) else json_text(cell) for key, cell in value.items()}
        "".join(chain(cells, filter(None, cells.values()))).encode()
    except UnicodeEncodeError:
        raise ValueError("has half of a surrogate pair, which is not text") from None
    except RecursionError:
        raise ValueError("is nested too deeply") from None
    return cells


def _flatten(
    value: dict[str, Any], flattened_paths: set[str], listed: set[str], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """
    Replaces the object at each path in `flattened_paths` with its keys, which are named `path.key`.

    If column_schema also lists the path itself, the whole object is kept as well.
    """
    for key, cell in value.items():
        if isinstance(cell, str) and f"{prefix}{key}.#text" in listed and prefix + key not in listed:
            # This is an XML element that has no attributes in this row.
            cell = {"#text": cell}
        is_flattened = prefix + key in flattened_paths and (cell is None or type(cell) is dict)
        if not is_flattened or prefix + key in listed:
            yield prefix + key, cell
        if is_flattened and cell:
            # A key that literally contains the dot takes precedence over the nested path.
            inner = _flatten(cell, flattened_paths, listed, f"{prefix}{key}.")
            yield from ((path, nested) for path, nested in inner if path.removeprefix(prefix) not in value)


def _regular_objects(values: list[Any], prefix: str = "") -> Iterator[str]:
    """Yields the paths of nested objects whose keys are similar in every row, and so are worth flattening."""
    if prefix.count(".") >= _MAX_PROPOSED_DEPTH:
        return
    objects = [value for value in values if type(value) is dict]
    for key in dict.fromkeys(chain(*objects)):
        inner = [value[key] for value in objects if value.get(key) is not None]
        if inner and all(type(nested) is dict for nested in inner):
            keys = set(chain(*inner))
            cells = list(chain(*(nested.values() for nested in inner)))
            is_regular = 0 < len(keys) <= _MAX_PROPOSED_KEYS and len(cells) * 2 > len(keys) * len(inner)
            # A geometry, or an object that only wraps a list, is more useful as one column.
            if is_regular and "coordinates" not in keys and not (len(keys) == 1 and list in map(type, cells)):
                yield prefix + key
                yield from _regular_objects(inner, f"{prefix}{key}.")
