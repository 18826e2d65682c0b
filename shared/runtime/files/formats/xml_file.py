"""Streams XML, in which each occurrence of one element becomes a row. External entities are never loaded."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from xml.parsers import expat

from medallion_lake.errors import LakeError
from runtime.files.formats.json_values import JsonItem
from runtime.files.formats.reader import ReadContext
from runtime.files.formats.text import MAX_LINE_CHARACTERS, open_text, too_long_error

_BLOCK_CHARACTERS = 1 << 16
_SAMPLED_BLOCKS = 16
_MAX_DEPTH = 100
_MAX_ENTITY = 200
_SCHEMA_INSTANCE = "http://www.w3.org/2001/XMLSchema-instance "
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.:-]+)")

ElementPath = tuple[str, ...]


@dataclass(slots=True)
class _Element:
    namespace: str
    name: str
    key_name: str
    """The element's key in its parent's object. It has a prefix if its namespace differs from the parent's."""
    attributes: dict[str, Any]
    line: int
    children: dict[str, list[Any]] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)

    def value(self, text_key: str = "#text") -> Any:
        text = "".join(self.texts).strip() or None
        if not self.attributes and not self.children:
            return text
        fields = {f"@{key}" if key in self.children else key: value for key, value in self.attributes.items()}
        fields |= {key: values[0] if len(values) == 1 else values for key, values in self.children.items()}
        return fields | {"#text" if text_key in fields else text_key: text} if text else fields


def xml_items(context: ReadContext) -> Iterator[JsonItem]:
    with context.member.open() as stream:
        declared = _DECLARED.match(stream.read(200))
    # A declaration of UTF-16 that can be read as ASCII must be wrong, so UTF declarations are ignored.
    if declared and not declared[1].lower().startswith(b"utf") and not context.settings["encoding"]:
        context = replace(context, settings=context.settings | {"encoding": declared[1].decode()})
    key = context.settings["records_key"] or _detect_records_key(context)
    record_path = [name.rpartition(":")[2] for name in key.strip("/").split("/")]
    items: list[JsonItem] = []
    count = 0

    def is_record(elements: list[_Element]) -> bool:
        return (
            elements[-1].name == record_path[-1]
            and [element.name for element in elements[-len(record_path) :]] == record_path
        )

    def on_record(record: _Element, ancestors: list[_Element]) -> None:
        value = record.value(record.name)
        if record.name in record.children and not items:
            inner = f"{key}/{record.name}"
            context.warn(
                f'{context.member.name} has "{record.name}" nested in itself. To read the inner elements, '
                f'set records_key to "{inner}".'
            )
        if isinstance(value, dict):
            record_fields = value
        elif value:
            record_fields = {record.name: value}
        else:
            record_fields = {}
        used_names = set(record_fields)
        inherited = []
        for ancestor in reversed(ancestors):
            inherited.append(
                {f"{ancestor.name}@{k}" if k in used_names else k: v for k, v in ancestor.attributes.items()}
            )
            used_names.update(ancestor.attributes)
        fields = {key: text for level in reversed(inherited) for key, text in level.items()} | record_fields
        items.append(JsonItem(record.line, fields, str(fields)))

    for _ in _parse(context, is_record, on_record):
        count += len(items)
        yield from items
        items.clear()
    if not count:
        raise LakeError(f'{context.member.name} has no element "{key}". Check records_key and the source.')


def _parse(
    context: ReadContext,
    is_record: Callable[[list[_Element]], bool],
    on_record: Callable[[_Element, list[_Element]], None],
) -> Iterator[None]:
    """
    Parses the file, calls `on_record` for each record, and yields after each block.

    `is_record` is called for each element outside a record, with a list of the element's ancestors and the element.
    """
    name = context.member.name
    stack: list[_Element] = []
    # The depth and size of the record that is being read. Both are 0 outside a record.
    depth = 0
    size = 0

    def reject(cause: str) -> None:
        raise LakeError(f"{name} {cause}, at line {parser.CurrentLineNumber:,}. Fix it, or ask for another format.")

    def start(tag: str, raw_attributes: dict[str, str]) -> None:
        nonlocal depth, size
        namespace, local, prefixed = _split_tag(tag)
        attributes = {
            _split_tag(key)[2]: text for key, text in raw_attributes.items() if not key.startswith(_SCHEMA_INSTANCE)
        }
        key_name = prefixed if stack and namespace != stack[-1].namespace else local
        stack.append(_Element(namespace, local, key_name, attributes, parser.CurrentLineNumber))
        size = size + 10 + sum(map(len, raw_attributes.values())) if depth else 0
        if len(stack) > _MAX_DEPTH:
            reject(f"is nested more than {_MAX_DEPTH} levels deep")
        if not depth and is_record(stack):
            depth = len(stack)

    def end(_: str) -> None:
        nonlocal depth
        element = stack.pop()
        if len(stack) < depth:
            depth = 0
            on_record(element, stack)
        elif depth:
            stack[-1].children.setdefault(element.key_name, []).append(element.value())

    def text(data: str) -> None:
        nonlocal size
        if depth:
            stack[-1].texts.append(data)
            size += len(data)

    def declare(entity: str, _: object, value: str | None, *others: object) -> None:
        if value is None or "&" in value.replace("&#", "") or "<" in value or len(value) > _MAX_ENTITY:
            reject(f'declares the entity "{entity}", whose value is not short plain text')

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.namespace_prefixes = parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = declare
    try:
        with open_text(context) as stream:
            # Unless the document is declared standalone, expat silently drops an unknown entity from an attribute.
            parser.Parse('<?xml version="1.0" standalone="yes"?>')
            block = re.sub(r"^\s*<\?xml\s[^>]*>", " ", stream.read(_BLOCK_CHARACTERS))
            buffered = 0
            while block:
                before = parser.CurrentByteIndex
                parser.Parse(block)
                # expat buffers a tag or a comment until it is complete.
                buffered = buffered + len(block) if parser.CurrentByteIndex == before else 0
                if max(size, buffered) > MAX_LINE_CHARACTERS:
                    raise too_long_error(context, "record")
                yield
                block = stream.read(_BLOCK_CHARACTERS)
            parser.Parse("", True)
            yield
    except expat.ExpatError as error:
        raise LakeError(
            f"{name} is not valid XML at line {error.lineno:,} ({expat.ErrorString(error.code)}). "
            "Fix it, or fetch it again if it was cut off."
        ) from None


def _split_tag(tag: str) -> tuple[str, str, str]:
    """Returns a tag's namespace, its local name, and its name with any prefix."""
    parts = tag.split(" ")
    return ("", tag, tag) if len(parts) == 1 else (parts[0], parts[1], ":".join(parts[:0:-1]))


def _detect_records_key(context: ReadContext) -> str:
    """
    Detects the records_key: the repeated element that holds most of the content at the start of the file.

    If that element contains nothing but another repeated element, the inner element is usually chosen instead.
    """
    seen: Counter[ElementPath] = Counter()
    weight: Counter[ElementPath] = Counter()
    with_attributes: set[ElementPath] = set()

    def count_element(elements: list[_Element]) -> bool:
        path = tuple(element.name for element in elements)
        seen[path] += 1
        weight.update(path[:length] for length in range(1, len(path) + 1))
        if elements[-1].attributes:
            with_attributes.add(path)
        return False

    for _ in zip(range(_SAMPLED_BLOCKS), _parse(context, count_element, lambda *_: None), strict=False):
        pass
    children_by_path = defaultdict(list)
    for path in seen:
        children_by_path[path[:-1]].append(path)
    repeated = [path for path in seen if len(path) > 1 and seen[path] > seen[path[:-1]]]
    name = context.member.name
    if not repeated and not context.is_incoming_file:
        raise LakeError(f"No element repeats in {name}. Set records_key to the element that is a row.")
    best = max(repeated or seen, key=weight.__getitem__)
    while len(within := children_by_path[best]) == 1 and within[0] in repeated:
        # Go deeper only if the inner element has children, or if both elements have attributes. Otherwise, the rows of
        # one group could not be distinguished from the rows of the next.
        if not (children_by_path[within[0]] or {best, within[0]} <= with_attributes):
            break
        best = within[0]
    length = next(
        n for n in range(1, len(best) + 1) if sum(path[-n:] == best[-n:] for path in seen) == 1 or n == len(best)
    )
    key = context.detected["records_key"] = "/".join(best[-length:])
    if not context.is_profiling:
        context.warn(f'Each "{key}" of {name} was read as a row. Set records_key to confirm it.')
    return key
