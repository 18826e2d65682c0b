"""Objects, from JSON or XML, as rows. Each key is a column, and a nested value is a cell of JSON text."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.formats.json_values import Item, Repeated, json_text, kind_of
from runtime.files.formats.reader import Batch, Reading, Record, as_tables
from runtime.files.formats.text import BLOCK_CHARACTERS

MAX_KEYS = 2000
_MAX_CELLS = 1 << 20
_SAMPLED = 200
_MAX_PROPOSED_KEYS, _MAX_PROPOSED_DEPTH = 100, 3


def read_objects(reading: Reading, items: Iterator[Item]) -> Iterator[Batch]:
    sample = list(islice(items, _SAMPLED if reading.proposes else 0))
    objects = Objects(reading)
    objects.opened |= set(_regular_objects([item.value for item in sample]))
    for item in chain(sample, items):
        objects.add(item)
        if objects.is_full:
            yield objects.batch()
    yield objects.batch()


class Objects:
    """A file's keys so far, and the rows of its next batch."""

    def __init__(self, reading: Reading) -> None:
        self.places: dict[str, int] = {}
        self.kinds: Counter[tuple[str, str]] = Counter()
        self._name, self._records, self._size = reading.member.name, list[Record](), 0
        self._listed = {title for column in reading.columns for title in column["headers"]}
        self.opened = {title[: dot.start()] for title in self._listed for dot in re.finditer(r"\.", title)}

    @property
    def is_full(self) -> bool:
        return self._size > BLOCK_CHARACTERS or len(self._records) * len(self.places) > _MAX_CELLS

    def add(self, item: Item) -> None:
        (line, value, text), places = item, self.places
        self._size += len(text)
        try:
            value = dict(_flattened(value, self.opened, self._listed)) if self.opened and type(value) is dict else value
            cells = cells_of(value)
        except ValueError as problem:
            self._records.append(Record(line, str(problem), text, []))
            return
        for key in cells:
            places.setdefault(key, len(places))
        if len(places) > MAX_KEYS:
            raise LakeError(
                f"The objects of {self._name} have over {MAX_KEYS:,} different keys, which is the limit. "
                "Give one object for each row, with the same keys."
            )
        self.kinds.update((key, kind_of(cell)) for key, cell in value.items() if cell is not None)
        self._records.append(Record(line, None, None, [cells.get(key) for key in places]))

    def batch(self) -> Batch:
        records, self._records, self._size = self._records, [], 0
        exact = frozenset(key for key, kind in self.kinds if kind in ("long", "double", "json"))
        return Batch(*as_tables(records, list(self.places)), exact, sparse=True, kinds=self.kinds.copy())


def cells_of(value: Any) -> dict[str, str | None]:
    if isinstance(value, json.JSONDecodeError):
        raise ValueError(f"is not JSON ({value.msg.removesuffix(' at')} at column {value.colno})")
    if not isinstance(value, dict):
        raise value if isinstance(value, ValueError) else ValueError("is not a JSON object")
    if isinstance(value, Repeated):
        raise ValueError("has a key twice, with different values")
    try:
        cells = {key: cell if cell is None or isinstance(cell, str) else json_text(cell) for key, cell in value.items()}
        "".join(chain(cells, filter(None, cells.values()))).encode()
    except UnicodeEncodeError:
        raise ValueError("has half of a surrogate pair, which is not text") from None
    except RecursionError:
        raise ValueError("is nested too deeply") from None
    return cells


def _flattened(value: dict[str, Any], opened: set[str], listed: set[str], at: str = "") -> Iterator[tuple[str, Any]]:
    """The objects at the `opened` paths give way to their own keys, as `path.key`, unless they are listed too."""
    for key, cell in value.items():
        if isinstance(cell, str) and f"{at}{key}.#text" in listed and at + key not in listed:
            # An element of XML that has no attributes this time.
            cell = {"#text": cell}
        is_open = at + key in opened and (cell is None or type(cell) is dict)
        if not is_open or at + key in listed:
            yield at + key, cell
        if is_open and cell:
            # A key that has the dot in its own name comes first.
            inner = _flattened(cell, opened, listed, f"{at}{key}.")
            yield from ((path, it) for path, it in inner if path.removeprefix(at) not in value)


def _regular_objects(values: list[Any], at: str = "") -> Iterator[str]:
    """The paths of those that have much the same keys in every row, and so are worth a column for each."""
    objects = [value for value in values if type(value) is dict]
    for key in dict.fromkeys(chain(*objects)) if at.count(".") < _MAX_PROPOSED_DEPTH else ():
        inner = [value[key] for value in objects if value.get(key) is not None]
        if inner and all(type(each) is dict for each in inner):
            keys, cells = set(chain(*inner)), list(chain(*(each.values() for each in inner)))
            is_regular = 0 < len(keys) <= _MAX_PROPOSED_KEYS and len(cells) * 2 > len(keys) * len(inner)
            # A geometry, and an object that only wraps a list, are of more use whole.
            if is_regular and "coordinates" not in keys and not (len(keys) == 1 and list in map(type, cells)):
                yield at + key
                yield from _regular_objects(inner, f"{at}{key}.")
