"""XML, in which each occurrence of one element is an object. It is streamed, and no entity leads outside it."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from xml.parsers import expat

from medallion_lake.errors import LakeError
from runtime.files.formats.json_values import Item
from runtime.files.formats.reader import Reading
from runtime.files.formats.text import MAX_LINE_CHARACTERS, open_text, too_long

_BLOCK_CHARACTERS = 1 << 16
_SAMPLED_BLOCKS = 16
_MAX_DEPTH = 100
_MAX_ENTITY = 200
_SCHEMA_INSTANCE = "http://www.w3.org/2001/XMLSchema-instance "
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.:-]+)")

Path = tuple[str, ...]


@dataclass(slots=True)
class _Element:
    space: str
    name: str
    title: str
    """With its prefix, if its namespace is not its parent's."""
    attributes: dict[str, Any]
    line: int
    children: dict[str, list[Any]] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)

    def value(self, text_key: str = "#text") -> Any:
        text = "".join(self.texts).strip() or None
        if not self.attributes and not self.children:
            return text
        fields = {f"@{key}" if key in self.children else key: it for key, it in self.attributes.items()}
        fields |= {key: each[0] if len(each) == 1 else each for key, each in self.children.items()}
        return fields | {"#text" if text_key in fields else text_key: text} if text else fields


def xml_items(reading: Reading) -> Iterator[Item]:
    with reading.member.open() as stream:
        declared = _DECLARED.match(stream.read(200))
    # A file that says UTF-16 in ASCII is not in it.
    if declared and not declared[1].lower().startswith(b"utf") and not reading.settings["encoding"]:
        reading = replace(reading, settings=reading.settings | {"encoding": declared[1].decode()})
    key = reading.settings["records_key"] or _repeated_element(reading)
    wanted = [name.rpartition(":")[2] for name in key.strip("/").split("/")]
    items: list[Item] = []
    count = 0

    def is_record(elements: list[_Element]) -> bool:
        return elements[-1].name == wanted[-1] and [each.name for each in elements[-len(wanted) :]] == wanted

    def take(record: _Element, ancestors: list[_Element]) -> None:
        value = record.value(record.name)
        if record.name in record.children and not items:
            inner = f"{key}/{record.name}"
            reading.warn(
                f'{reading.member.name} has "{record.name}" within itself. To read those, set records_key to "{inner}".'
            )
        own = value if isinstance(value, dict) else {record.name: value} if value else {}
        taken, inherited = set(own), []
        for ancestor in reversed(ancestors):
            inherited.append({f"{ancestor.name}@{k}" if k in taken else k: v for k, v in ancestor.attributes.items()})
            taken.update(ancestor.attributes)
        fields = {key: text for each in reversed(inherited) for key, text in each.items()} | own
        items.append(Item(record.line, fields, str(fields)))

    for _ in _parsed(reading, is_record, take):
        count += len(items)
        yield from items
        items.clear()
    if not count:
        raise LakeError(f'{reading.member.name} has no element "{key}". Check records_key and the source.')


def _parsed(
    reading: Reading,
    is_record: Callable[[list[_Element]], bool],
    take: Callable[[_Element, list[_Element]], None],
) -> Iterator[None]:
    """Yields after each block. `is_record` sees each element outside a record, after its ancestors."""
    name, stack = reading.member.name, list[_Element]()
    # Of the record that is being read.
    depth, size = 0, 0

    def refuse(cause: str) -> None:
        raise LakeError(f"{name} {cause}, at line {parser.CurrentLineNumber:,}. Mend it, or ask for another format.")

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal depth, size
        space, local, prefixed = _names(tag)
        attributes = {_names(key)[2]: text for key, text in given.items() if not key.startswith(_SCHEMA_INSTANCE)}
        title = prefixed if stack and space != stack[-1].space else local
        stack.append(_Element(space, local, title, attributes, parser.CurrentLineNumber))
        size = size + 10 + sum(map(len, given.values())) if depth else 0
        if len(stack) > _MAX_DEPTH:
            refuse(f"is nested over {_MAX_DEPTH} deep")
        if not depth and is_record(stack):
            depth = len(stack)

    def end(_: str) -> None:
        nonlocal depth
        element = stack.pop()
        if len(stack) < depth:
            depth = 0
            take(element, stack)
        elif depth:
            stack[-1].children.setdefault(element.title, []).append(element.value())

    def text(data: str) -> None:
        nonlocal size
        if depth:
            stack[-1].texts.append(data)
            size += len(data)

    def declare(entity: str, _: object, value: str | None, *others: object) -> None:
        if value is None or "&" in value.replace("&#", "") or "<" in value or len(value) > _MAX_ENTITY:
            refuse(f'declares the entity "{entity}", which is not a short text')

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.namespace_prefixes = parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.EntityDeclHandler = declare
    try:
        with open_text(reading) as stream:
            # Unless it stands alone, expat drops an unknown entity from an attribute without a word.
            parser.Parse('<?xml version="1.0" standalone="yes"?>')
            block, waiting = re.sub(r"^\s*<\?xml\s[^>]*>", " ", stream.read(_BLOCK_CHARACTERS)), 0
            while block:
                before = parser.CurrentByteIndex
                parser.Parse(block)
                # expat holds a tag or a comment until it is whole.
                waiting = waiting + len(block) if parser.CurrentByteIndex == before else 0
                if max(size, waiting) > MAX_LINE_CHARACTERS:
                    raise too_long(reading, "record")
                yield
                block = stream.read(_BLOCK_CHARACTERS)
            parser.Parse("", True)
            yield
    except expat.ExpatError as error:
        raise LakeError(
            f"{name} is not valid XML at line {error.lineno:,} ({expat.ErrorString(error.code)}). "
            "Mend it, or fetch it again if it was cut off."
        ) from None


def _names(tag: str) -> tuple[str, str, str]:
    """Its namespace, its own name, and that with any prefix."""
    parts = tag.split(" ")
    return ("", tag, tag) if len(parts) == 1 else (parts[0], parts[1], ":".join(parts[:0:-1]))


def _repeated_element(reading: Reading) -> str:
    """The one that holds most of the file's start, or a repeated one within it if that is all that it holds."""
    seen: Counter[Path] = Counter()
    weight: Counter[Path] = Counter()
    with_attributes: set[Path] = set()

    def note(elements: list[_Element]) -> bool:
        path = tuple(each.name for each in elements)
        seen[path] += 1
        weight.update(path[:length] for length in range(1, len(path) + 1))
        with_attributes.update([path] if elements[-1].attributes else [])
        return False

    for _ in zip(range(_SAMPLED_BLOCKS), _parsed(reading, note, lambda *_: None), strict=False):
        pass
    inside = defaultdict(list)
    for path in seen:
        inside[path[:-1]].append(path)
    repeated = [path for path in seen if len(path) > 1 and seen[path] > seen[path[:-1]]]
    name = reading.member.name
    if not repeated and not reading.is_one_of_many:
        raise LakeError(f"No element repeats in {name}. Set records_key to the one that is a row.")
    best = max(repeated or seen, key=weight.__getitem__)
    while len(within := inside[best]) == 1 and within[0] in repeated:
        # Without attributes to hand down, the children of a group could not be told from those of the next.
        if not (inside[within[0]] or {best, within[0]} <= with_attributes):
            break
        best = within[0]
    length = next(
        n for n in range(1, len(best) + 1) if sum(path[-n:] == best[-n:] for path in seen) == 1 or n == len(best)
    )
    key = reading.found["records_key"] = "/".join(best[-length:])
    if not reading.proposes:
        reading.warn(f'Each "{key}" of {name} was taken for a row. Set records_key to confirm it.')
    return key
