"""Decodes one Debezium message in JSON, with or without its schema. This module runs on the executors."""

import hashlib
import json
from typing import Any, NamedTuple

from medallion_lake.history.changes.ordering.position import Position
from runtime.files.formats.json_values import DECODER, json_text
from runtime.sources.cdc.log_position import read_commit_time, read_log_position
from runtime.sources.cdc.logical_types import (
    ConnectSchema,
    MissingDeclaration,
    infer_json_type,
    is_unavailable,
    schema_from_config,
    type_from_schema,
    value_to_text,
)
from runtime.spec import ColumnSpec

_NOT_A_CHANGE_EVENT = "is no change event of Debezium's, which has op, source, and after or before"
_NO_TIME = "has no time in source.ts_ms or ts_ms"
_MONGODB = (
    "the messages are from the MongoDB connector, whose documents are JSON text and have no columns. Remove "
    "change_format, and parse the documents in a transform."
)

EVENT_TYPE = """struct<op: string, micros: long, position: string, table: string, cells: map<string,string>,
    unavailable: array<string>, types: string, problem: string, refusal: string,
    defaulted: array<string>, sends_nulls: boolean>"""


class DebeziumEvent(NamedTuple):
    """A decoded message. The fields match `EVENT_TYPE`."""

    op: str | None = None
    micros: int | None = None
    position: str | None = None
    table: str | None = None
    cells: dict[str, str | None] | None = None
    unavailable: list[str] | None = None
    types: str | None = None
    """A JSON list with an entry for each field: its name, its type, and whether the type was inferred from JSON."""
    problem: str | None = None
    """The reason why the message goes to quarantine."""
    refusal: str | None = None
    """The reason why the batch cannot be loaded until the config changes."""
    defaulted: list[str] | None = None
    """The optional fields that have a default, which Kafka Connect may have sent in place of NULL."""
    sends_nulls: bool = False
    """Whether a field in `defaulted` is NULL, which proves that Kafka Connect does not replace NULL with defaults."""


def decode_event(
    key: bytes | None, value: bytes, declared: dict[str, ColumnSpec], file: str = "", line: int | None = None
) -> DebeziumEvent | None:
    """Returns the event, or None for a tombstone, which only repeats the delete before it."""
    try:
        payload, schema = _parse_envelope(value)
    except ValueError:
        return DebeziumEvent(problem="is not JSON in UTF-8")
    if payload is None:
        return None
    try:
        digest = hashlib.sha256(json_text(payload).encode(errors="replace")).hexdigest()[:12]
        return _decode_payload(payload, schema, key, declared, Position(file=file, line=line, digest=digest))
    except MissingDeclaration as error:
        return DebeziumEvent(refusal=str(error))
    except (KeyError, TypeError, AttributeError, ValueError):
        return DebeziumEvent(problem=_NOT_A_CHANGE_EVENT)


def _parse_envelope(message: bytes) -> tuple[Any, ConnectSchema | None]:
    """Returns the message's payload, and its schema if it has one."""
    try:
        document = DECODER.decode(bytes(message).decode("utf-8-sig"))
    except RecursionError:
        raise ValueError from None
    if isinstance(document, dict) and document.keys() == {"schema", "payload"}:
        return document["payload"], document["schema"]
    return document, None


def _decode_payload(
    payload: Any,
    schema: ConnectSchema | None,
    key: bytes | None,
    declared: dict[str, ColumnSpec],
    base_position: Position,
) -> DebeziumEvent:
    op, source = payload["op"], payload["source"]
    if source.get("connector") == "mongodb":
        return DebeziumEvent(refusal=_MONGODB)
    side = {"r": "after", "c": "after", "u": "after", "d": "before", "t": None}[op]
    if not side:
        row = {}
    elif op == "d":
        row = dict(payload[side] or {})
    else:
        row = dict(payload[side])
    fields = _field_schemas(_field_schemas(schema).get(side or ""))
    if op == "d" and key and not row:
        row, key_schema = _parse_envelope(key)
        fields |= _field_schemas(key_schema)
    cells, types, unavailable = {}, [], []
    for name, value in row.items():
        field_schema = fields.get(name)
        if is_unavailable(value):
            value = None
            unavailable.append(name)
        type_name = type_from_schema(field_schema, source.get("connector")) if field_schema else infer_json_type(value)
        types.append((name, type_name, not field_schema))
        if not field_schema and name in declared:
            field_schema = schema_from_config(declared[name], value)
        cells[name] = value_to_text(value, field_schema or {})
    if (micros := read_commit_time(payload)) is None:
        return DebeziumEvent(problem=_NO_TIME)
    table = ".".join(str(source[part]) for part in ("db", "schema", "table") if source.get(part))
    has_default = [name for name, field in fields.items() if field.get("optional") and field.get("default") is not None]
    return DebeziumEvent(
        op,
        micros,
        read_log_position(payload, base_position).text(),
        table,
        cells,
        unavailable,
        json.dumps(types),
        defaulted=has_default,
        sends_nulls=any(name in row and row[name] is None for name in has_default),
    )


def _field_schemas(schema: ConnectSchema | None) -> dict[str, ConnectSchema]:
    return {field["field"]: field for field in schema["fields"]} if schema else {}
