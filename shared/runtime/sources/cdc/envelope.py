"""One of Debezium's messages in JSON, with or without its schema. The executors run this."""

import hashlib
import json
from typing import Any, NamedTuple

from medallion_lake.history.changes.ordering.position import Position
from runtime.files.formats.json_values import DECODER, json_text
from runtime.sources.cdc.log_position import position_of, time_of
from runtime.sources.cdc.logical_types import (
    Schema,
    Undeclared,
    declared_schema,
    is_unavailable,
    text_of,
    type_in_json,
    type_of,
)
from runtime.spec import ColumnSpec

_NO_CHANGE = "is no change event of Debezium's, which has op, source, and after or before"
_NO_TIME = "has no time in source.ts_ms or ts_ms"
_MONGODB = (
    "its messages are from MongoDB's connector, whose documents are JSON text and have no columns. Remove "
    "change_format, and take the documents apart in a transform."
)

CHANGE = """struct<op: string, micros: long, position: string, table: string, cells: map<string,string>,
    unavailable: array<string>, types: string, problem: string, refusal: string,
    defaulted: array<string>, sends_nulls: boolean>"""


class Change(NamedTuple):
    op: str | None = None
    micros: int | None = None
    position: str | None = None
    table: str | None = None
    cells: dict[str, str | None] | None = None
    unavailable: list[str] | None = None
    types: str | None = None
    """JSON: each field's title, the type that the message gives it, and whether that is only JSON's."""
    problem: str | None = None
    """Why it goes to quarantine."""
    refusal: str | None = None
    """What config must say before it can be loaded."""
    defaulted: list[str] | None = None
    """The optional fields that have a default, which Kafka Connect may have sent in place of NULL."""
    sends_nulls: bool = False
    """Whether one of those is NULL, which shows that it does not."""


def decoded(
    key: bytes | None, value: bytes, declared: dict[str, ColumnSpec], file: str = "", line: int | None = None
) -> Change | None:
    """Returns None for a tombstone, which only repeats the delete before it."""
    try:
        payload, schema = _opened(value)
    except ValueError:
        return Change(problem="is not JSON in UTF-8")
    if payload is None:
        return None
    try:
        digest = hashlib.sha256(json_text(payload).encode(errors="replace")).hexdigest()[:12]
        return _change(payload, schema, key, declared, Position(file=file, line=line, digest=digest))
    except Undeclared as error:
        return Change(refusal=str(error))
    except (KeyError, TypeError, AttributeError, ValueError):
        return Change(problem=_NO_CHANGE)


def _opened(message: bytes) -> tuple[Any, Schema | None]:
    try:
        whole = DECODER.decode(bytes(message).decode("utf-8-sig"))
    except RecursionError:
        raise ValueError from None
    if isinstance(whole, dict) and whole.keys() == {"schema", "payload"}:
        return whole["payload"], whole["schema"]
    return whole, None


def _change(
    payload: Any, schema: Schema | None, key: bytes | None, declared: dict[str, ColumnSpec], arrival: Position
) -> Change:
    op, source = payload["op"], payload["source"]
    if source.get("connector") == "mongodb":
        return Change(refusal=_MONGODB)
    side = {"r": "after", "c": "after", "u": "after", "d": "before", "t": None}[op]
    row = dict(payload[side] or {} if op == "d" else payload[side]) if side else {}
    fields = _fields(_fields(schema).get(side or ""))
    if op == "d" and key and not row:
        row, of_key = _opened(key)
        fields |= _fields(of_key)
    cells, types, unavailable = {}, [], []
    for title, value in row.items():
        own = fields.get(title)
        if is_unavailable(value):
            value = None
            unavailable.append(title)
        types.append((title, type_of(own, source.get("connector")) if own else type_in_json(value), not own))
        if not own and title in declared:
            own = declared_schema(declared[title], value)
        cells[title] = text_of(value, own or {})
    if (micros := time_of(payload)) is None:
        return Change(problem=_NO_TIME)
    table = ".".join(str(source[it]) for it in ("db", "schema", "table") if source.get(it))
    has_default = [title for title, it in fields.items() if it.get("optional") and it.get("default") is not None]
    return Change(
        op,
        micros,
        position_of(payload, arrival).text(),
        table,
        cells,
        unavailable,
        json.dumps(types),
        defaulted=has_default,
        sends_nulls=any(title in row and row[title] is None for title in has_default),
    )


def _fields(schema: Schema | None) -> dict[str, Schema]:
    return {field["field"]: field for field in schema["fields"]} if schema else {}
