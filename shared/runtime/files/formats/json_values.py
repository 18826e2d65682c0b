"""Streams the values of a JSON document of any size, and keeps each number exactly as it was written."""

import json
import re
from collections import Counter, deque
from collections.abc import Generator, Iterator
from itertools import islice
from typing import IO, Any, NamedTuple

from medallion_lake.errors import LakeError
from runtime.files.formats.reader import ReadContext
from runtime.files.formats.text import BLOCK_CHARACTERS, MAX_LINE_CHARACTERS, open_text, too_long_error

ROOT_KEY = "$"
"""The records_key of a document whose root is an object of rows keyed by id."""

_SPACE = re.compile(r"[\s\ufeff\x1a]*")
_LINK_LISTS = ("link", "links", "_links")
# A document with this many fields or more is assumed to hold rows keyed by id.
_MAX_FIELDS = 100_000
_MAX_DEPTH = 8


class JsonNumber(str):
    """A JSON number, kept as text because a float would round it."""


class DuplicateKeyObject(dict[str, Any]):
    """An object that has the same key twice, with different values."""


class JsonItem(NamedTuple):
    line: int
    value: Any
    text: str


def _build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    return (
        DuplicateKeyObject(value)
        if len(value) < len(pairs) and any(value[key] != item for key, item in pairs)
        else value
    )


DECODER = json.JSONDecoder(
    object_pairs_hook=_build_object,
    parse_float=JsonNumber,
    parse_int=JsonNumber,
    parse_constant=JsonNumber,
    strict=False,
)


def json_type(value: Any) -> str:
    """Returns the type that holds a value. An integer that is too large for a long is "json", and stays text."""
    if isinstance(value, JsonNumber):
        digits = value.lstrip("-")
        if not digits.isdigit():
            return "double"
        return "long" if len(digits) < 20 and int(digits) < 2**63 else "json"
    kinds = {str: "string", bool: "boolean", list: "array"}
    return kinds.get(type(value), "object")


def most_common_type(kinds: Counter[str]) -> str | None:
    """Returns the most common type, so that one stray value does not decide a column's type. In a tie, string wins."""
    numbers = [kind for kind in ("json", "double", "long") if kinds[kind]]
    totals = {"string": kinds["string"]} | dict.fromkeys(numbers[:1], sum(kinds[kind] for kind in numbers))
    totals |= {kind: kinds[kind] for kind in ("boolean", "object", "array")}
    return max(totals, key=totals.__getitem__) if kinds.total() else None


def json_text(value: Any) -> str:
    """Returns canonical JSON, which does not depend on the original spacing, escaping or key order."""
    if isinstance(value, DuplicateKeyObject):
        raise ValueError("has a key twice, with different values")
    if isinstance(value, dict):
        return "{" + ",".join(f"{json_text(str(key))}:{json_text(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(json_text, value)) + "]"
    return value if isinstance(value, JsonNumber) else json.dumps(value, ensure_ascii=False, default=str)


def document_items(context: ReadContext, path: str | None, is_required: bool = True) -> Iterator[JsonItem]:
    """Yields the items under `path`. Without a path, yields the items of top-level arrays and any other values."""
    with open_text(context) as stream:
        cursor = _Cursor(context, stream)
        while character := cursor.peek():
            if path == ROOT_KEY and character == "{":
                yield from cursor.keyed_items()
            elif path and character == "{":
                if not (yield from cursor.items_under(path)) and is_required:
                    raise LakeError(
                        f'{context.member.name} has no array under "{path}". Check records_key and the source.'
                    )
            elif character == "[":
                yield from (item for item in cursor.array() if is_required)
            else:
                yield cursor.value()


def fields_around_rows(context: ReadContext, stream: IO[str]) -> list[tuple[tuple[str, ...], Any]]:
    """
    Returns the values that a document has outside its rows, each with the keys that lead to it. An array of links is
    returned whole, and any other array is skipped. JSON lines and a plain array of rows have no such values.
    """
    cursor = _Cursor(context, stream)
    if cursor.peek() == "[":
        return cursor.page_object()
    if cursor.peek() != "{" or context.settings["records_key"] == ROOT_KEY:
        return []
    fields = list(islice(cursor.fields(()), _MAX_FIELDS))
    return fields if len(fields) < _MAX_FIELDS and not cursor.peek() else []


class _Cursor:
    def __init__(self, context: ReadContext, stream: IO[str]) -> None:
        self.context = context
        self.stream = stream
        self.text = ""
        self.position = 0
        self.line = 1

    def peek(self) -> str:
        """Returns the next character that is not whitespace, or "" at the end of the file."""
        while True:
            space = _SPACE.match(self.text, self.position)
            self._advance(space.end() if space else self.position)
            if self.position < len(self.text) or not self._fill():
                return self.text[self.position : self.position + 1]

    def value(self) -> JsonItem:
        self.peek()
        while True:
            try:
                value, end = DECODER.raw_decode(self.text, self.position)
                # A number may continue in the next block.
                if end + 2 < len(self.text) or not self._fill():
                    item = JsonItem(self.line, value, self.text[self.position : end])
                    self._advance(end)
                    return item
            except RecursionError:
                raise self._syntax_error("it is nested too deeply") from None
            except json.JSONDecodeError as error:
                is_truncated = error.pos + 10 > len(self.text) or error.msg.startswith("Unterminated")
                if not (is_truncated and self._fill()):
                    self._advance(error.pos)
                    raise self._syntax_error(error.msg.removesuffix(" at")) from None

    def array(self) -> Iterator[JsonItem]:
        for _ in self._entries("[", "]"):
            yield self.value()

    def keyed_items(self) -> Iterator[JsonItem]:
        """Yields an object's values. Each value that is an object gains a field that holds its key."""
        for _ in self._entries("{", "}"):
            key = self._key()
            item = self.value()
            if type(item.value) is dict:
                item = item._replace(value={"object key" if "key" in item.value else "key": key, **item.value})
            yield item

    def items_under(self, path: str) -> Generator[JsonItem, None, bool]:
        """Yields the items under the path, and returns whether the path exists."""
        found = False
        for _ in self._entries("{", "}"):
            key = self._key()
            if key == path and self.peek() in ("[", "{"):
                found = True
                yield from self.array() if self.peek() == "[" else self.keyed_items()
            elif path.startswith(f"{key}.") and self.peek() == "{":
                found |= yield from self.items_under(path.removeprefix(f"{key}."))
            else:
                self.skip()
        return found

    def fields(self, parent_path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
        for _ in self._entries("{", "}"):
            path = (*parent_path, str(self._key()))
            is_rows = ".".join(path) == self.context.settings["records_key"]
            if is_rows and self.peek() == "{":
                deque(self.keyed_items(), maxlen=0)
            elif is_rows or len(path) > _MAX_DEPTH or (self.peek() == "[" and path[-1] not in _LINK_LISTS):
                self.skip()
            elif self.peek() == "{":
                yield from self.fields(path)
            else:
                yield path, self.value().value

    def page_object(self) -> list[tuple[tuple[str, ...], Any]]:
        """Returns the fields of an array's first object, if an array of rows follows that object."""
        first = None
        for _ in self._entries("[", "]"):
            if first is not None:
                return [((key,), value) for key, value in first.items()] if self.peek() == "[" else []
            if self.peek() != "{":
                break
            first = self.value().value
        return []

    def skip(self) -> None:
        """Skips a value. An array is skipped item by item, because it may exceed the size limit for one value."""
        for _ in self.array() if self.peek() == "[" else [self.value()]:
            pass

    def _key(self) -> Any:
        key = self.value().value
        self._expect(":")
        return key

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._expect(",")
        self._expect(closing)

    def _expect(self, character: str) -> None:
        if self.peek() != character:
            raise self._syntax_error(f"expecting '{character}'")
        self.position += 1

    def _advance(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def _fill(self) -> bool:
        if len(self.text) - self.position > MAX_LINE_CHARACTERS:
            raise too_long_error(self.context, "JSON value")
        if more := self.stream.read(BLOCK_CHARACTERS):
            self.text = self.text[self.position :] + more
            self.position = 0
        return bool(more)

    def _syntax_error(self, cause: str) -> LakeError:
        return LakeError(
            f"{self.context.member.name} is not valid JSON at line {self.line:,} ({cause}). "
            'Fix it, or fetch it again if it was cut off. If each line is one object, set "format": "jsonl".'
        )
