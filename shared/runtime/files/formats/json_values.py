"""JSON values with their numbers as written, read from a document of any size one at a time."""

import json
import re
from collections import Counter, deque
from collections.abc import Generator, Iterator
from itertools import islice
from typing import IO, Any, NamedTuple

from medallion_lake.errors import LakeError
from runtime.files.formats.reader import Reading
from runtime.files.formats.text import BLOCK_CHARACTERS, MAX_LINE_CHARACTERS, open_text, too_long

WHOLE = "$"
"""The records_key of a document that is itself an object of rows."""

_SPACE = re.compile(r"[\s\ufeff\x1a]*")
_LINK_LISTS = ("link", "links", "_links")
# A document with more fields than this is an object of rows.
_MOST_FIELDS, _MOST_DEPTH = 100_000, 8


class Number(str):
    """A float would round it."""


class Repeated(dict[str, Any]):
    """An object that has a key twice."""


class Item(NamedTuple):
    line: int
    value: Any
    text: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    value = dict(pairs)
    return Repeated(value) if len(value) < len(pairs) and any(value[key] != each for key, each in pairs) else value


DECODER = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=Number, parse_int=Number, parse_constant=Number, strict=False
)


def kind_of(value: Any) -> str:
    """The type that holds a value. A whole number that is too long for any stays text."""
    if isinstance(value, Number):
        digits = value.lstrip("-")
        return "double" if not digits.isdigit() else "long" if len(digits) < 20 and int(digits) < 2**63 else "json"
    kinds = {str: "string", bool: "boolean", list: "array"}
    return kinds.get(type(value), "object")


def usual_kind(kinds: Counter[str]) -> str | None:
    """The commonest, so that one stray value does not decide a column's type. A tie goes to text."""
    numbers = [kind for kind in ("json", "double", "long") if kinds[kind]]
    totals = {"string": kinds["string"]} | dict.fromkeys(numbers[:1], sum(kinds[kind] for kind in numbers))
    totals |= {kind: kinds[kind] for kind in ("boolean", "object", "array")}
    return max(totals, key=totals.__getitem__) if kinds.total() else None


def json_text(value: Any) -> str:
    """The same text however the value was spaced, escaped or ordered."""
    if isinstance(value, Repeated):
        raise ValueError("has a key twice, with different values")
    if isinstance(value, dict):
        return "{" + ",".join(f"{json_text(str(key))}:{json_text(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(json_text, value)) + "]"
    return value if isinstance(value, Number) else json.dumps(value, ensure_ascii=False, default=str)


def document_items(reading: Reading, path: str | None, is_required: bool = True) -> Iterator[Item]:
    """The items of each array in the file, or of what is under the path, and any objects that stand alone."""
    with open_text(reading) as stream:
        cursor = _Cursor(reading, stream)
        while sign := cursor.peek():
            if path == WHOLE and sign == "{":
                yield from cursor.keyed()
            elif path and sign == "{":
                if not (yield from cursor.under(path)) and is_required:
                    raise LakeError(
                        f'{reading.member.name} has no array under "{path}". Check records_key and the source.'
                    )
            elif sign == "[":
                yield from (item for item in cursor.array() if is_required)
            else:
                yield cursor.value()


def fields_around_rows(reading: Reading, stream: IO[str]) -> list[tuple[tuple[str, ...], Any]]:
    """
    Returns the values that a document has outside its rows, each with the keys that lead to it. An array of links is
    returned whole, and any other array is skipped. JSON lines and a plain array of rows have no such values.
    """
    cursor = _Cursor(reading, stream)
    if cursor.peek() == "[":
        return cursor.page_object()
    if cursor.peek() != "{" or reading.settings["records_key"] == WHOLE:
        return []
    fields = list(islice(cursor.fields(()), _MOST_FIELDS))
    return fields if len(fields) < _MOST_FIELDS and not cursor.peek() else []


class _Cursor:
    def __init__(self, reading: Reading, stream: IO[str]) -> None:
        self.reading, self.stream = reading, stream
        self.text, self.position, self.line = "", 0, 1

    def peek(self) -> str:
        """The next character that is not space, or none at the end."""
        while True:
            space = _SPACE.match(self.text, self.position)
            self._advance(space.end() if space else self.position)
            if self.position < len(self.text) or not self._fill():
                return self.text[self.position : self.position + 1]

    def value(self) -> Item:
        self.peek()
        while True:
            try:
                value, end = DECODER.raw_decode(self.text, self.position)
                # A number may go on in the next block.
                if end + 2 < len(self.text) or not self._fill():
                    item = Item(self.line, value, self.text[self.position : end])
                    self._advance(end)
                    return item
            except RecursionError:
                raise self._broken("it is nested too deeply") from None
            except json.JSONDecodeError as error:
                cut_short = error.pos + 10 > len(self.text) or error.msg.startswith("Unterminated")
                if not (cut_short and self._fill()):
                    self._advance(error.pos)
                    raise self._broken(error.msg.removesuffix(" at")) from None

    def array(self) -> Iterator[Item]:
        for _ in self._entries("[", "]"):
            yield self.value()

    def keyed(self) -> Iterator[Item]:
        """An object's values, each with its own key as a further one."""
        for _ in self._entries("{", "}"):
            key, item = self._key(), self.value()
            if type(item.value) is dict:
                item = item._replace(value={"object key" if "key" in item.value else "key": key, **item.value})
            yield item

    def under(self, path: str) -> Generator[Item, None, bool]:
        """Returns whether there is such a path."""
        found = False
        for _ in self._entries("{", "}"):
            key = self._key()
            if key == path and self.peek() in ("[", "{"):
                found = True
                yield from self.array() if self.peek() == "[" else self.keyed()
            elif path.startswith(f"{key}.") and self.peek() == "{":
                found |= yield from self.under(path.removeprefix(f"{key}."))
            else:
                self.skip()
        return found

    def fields(self, above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
        for _ in self._entries("{", "}"):
            path = (*above, str(self._key()))
            is_rows = ".".join(path) == self.reading.settings["records_key"]
            if is_rows and self.peek() == "{":
                deque(self.keyed(), maxlen=0)
            elif is_rows or len(path) > _MOST_DEPTH or (self.peek() == "[" and path[-1] not in _LINK_LISTS):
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
        """An array may be larger than any one value."""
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

    def _expect(self, sign: str) -> None:
        if self.peek() != sign:
            raise self._broken(f"expecting '{sign}'")
        self.position += 1

    def _advance(self, position: int) -> None:
        self.line += self.text.count("\n", self.position, position)
        self.position = position

    def _fill(self) -> bool:
        if len(self.text) - self.position > MAX_LINE_CHARACTERS:
            raise too_long(self.reading, "JSON value")
        if more := self.stream.read(BLOCK_CHARACTERS):
            self.text, self.position = self.text[self.position :] + more, 0
        return bool(more)

    def _broken(self, cause: str) -> LakeError:
        return LakeError(
            f"{self.reading.member.name} is not valid JSON at line {self.line:,} ({cause}). "
            'Mend it, or fetch it again if it was cut off. If each line is one object, set "format": "jsonl".'
        )
