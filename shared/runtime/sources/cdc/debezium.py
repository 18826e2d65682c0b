"""Converts a batch of Debezium messages to rows. The bronze table's schema supplies the types from earlier batches."""

import json
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.history.changes.ordering.position import POSITION_COLUMN
from medallion_lake.history.changes.rows import OP_COLUMN, TIME_COLUMN, UNAVAILABLE_COLUMN
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import text_literal
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.type_widening import wider_type
from runtime.files.cells.exact import CastColumn, select_cast_columns, target_column_names
from runtime.files.headers import format_names
from runtime.files.storage import write_file
from runtime.files.unpack import Member
from runtime.sources.cdc.envelope import EVENT_TYPE, decode_event
from runtime.sources.excluded_columns import is_excluded
from runtime.sources.kafka.messages import added_columns
from runtime.sources.stream import Stream

_LINE_SCHEMA = "file string, line long, key binary, value binary"
_LINES_PER_PART = 20_000


def read_message_files(
    members: list[Member], folder: Folder, spark: SparkSession, unreadable: dict[str, str]
) -> DataFrame:
    """
    Returns a row for each line of the files. A line holds a message, optionally preceded by its key and a tab.

    A file that cannot be read is added to `unreadable`. Each file in `unreadable` gets one row that holds its error.
    """
    all_parts = []
    for number, member in enumerate(members):
        try:
            lines = _read_lines(member)
            parts: list[str] = []
            while chunk := list(islice(lines, _LINES_PER_PART)):
                content = pa.BufferOutputStream()
                parts.append(f"{number}-{len(parts)}.parquet")
                pq.write_table(pa.table(list(zip(*chunk, strict=True)), ["file", "line", "key", "value"]), content)
                write_file(f"{folder.url}/{parts[-1]}", [content.getvalue()])
            all_parts += parts
        except LakeError as error:
            unreadable[member.name] = str(error)
    paths = [literal_pattern(f"{folder.path}/{name}") for name in all_parts]
    failed = spark.createDataFrame(
        [(name, 0, b"", reason.encode()) for name, reason in unreadable.items()], _LINE_SCHEMA
    )
    rows = spark.read.schema(_LINE_SCHEMA).parquet(*paths) if paths else failed.limit(0)
    return rows.union(failed) if unreadable else rows


def _read_lines(member: Member) -> Iterator[tuple[str, int, bytes, bytes]]:
    with member.open() as lines:
        for number, line in enumerate(lines, 1):
            key, _, value = line.strip().rpartition(b"\t")
            if value:
                yield member.name, number, key, value


def decode_debezium_batch(
    messages: DataFrame, stream: Stream, origin: Column, *others: Column | str
) -> tuple[DataFrame, bool]:
    """
    Decodes the `key` and `value` of each message. Returns the rows, and whether any column is known yet.

    `origin` is the `__origin` struct, whose `problem` is filled in here. `others` are more columns to select.
    """
    declared = {field_name: column for column in stream.table["columns"] for field_name in column["headers"]}
    decode = F.udf(lambda key, value, file, line: decode_event(key, value, declared, file, line), EVENT_TYPE)
    change = decode.asNondeterministic()("key", "value", origin["file"], origin["line"])
    changes = messages.filter("value IS NOT NULL").withColumn("__change", change)
    changes = pinned_on_disk(changes.filter("__change IS NOT NULL"))
    grouped = changes.select("__change.*").groupBy("op", "types", "refusal", "table", "defaulted", "sends_nulls")
    groups = grouped.agg(F.max("micros").alias("latest")).collect()
    if refusal := min((group.refusal for group in groups if group.refusal), default=None):
        raise LakeError(f"The batch was not loaded, because {refusal}")
    if len(tables := sorted({group.table for group in groups if group.table})) > 1:
        _warn(stream, f"The messages come from several tables: {format_names(tables)}. A history would mix their keys.")
    _check_defaults(stream, groups)
    message_fields = [
        field
        for text in sorted({group.types for group in groups if group.types}, key=len)
        for field in json.loads(text)
    ]
    table = LoadLog(stream.spark, stream.path).table
    stored = {field.name: field.dataType for field in table.toDF().schema} if table and stream.position["rows"] else {}
    columns, names = _plan_columns(stream, message_fields, stored)
    _check_dropped_columns(stream, groups, names, stored)

    column_by_field = F.create_map(*(F.lit(text) for pair in names.items() for text in pair)).cast("map<string,string>")
    feed_columns = {
        OP_COLUMN: F.col("__change.op"),
        TIME_COLUMN: F.timestamp_micros("__change.micros"),
        POSITION_COLUMN: F.col("__change.position"),
        UNAVAILABLE_COLUMN: F.transform(
            "__change.unavailable", lambda field_name: F.lower(column_by_field[field_name])
        ),
        "meta_run_id": F.lit(stream.run.run_id),
        "__origin": origin.withField("problem", F.col("__change.problem")),
    }
    return select_cast_columns(
        changes, columns, *others, *(value.alias(name) for name, value in feed_columns.items())
    ), bool(columns)


def _check_defaults(stream: Stream, groups: list[Row]) -> None:
    """Warns that NULLs may arrive as default values, until a NULL in a field with a default proves that they do not."""
    if any(group.sends_nulls for group in groups):
        stream.position["sends_nulls"] = True
    fields = sorted({field for group in groups for field in group.defaulted or []})
    if fields and not stream.position.get("sends_nulls"):
        _warn(
            stream,
            f"The optional fields {format_names(fields)} have a default, "
            "which Kafka Connect sends in place of NULL unless "
            "value.converter.replace.null.with.default is false. Set it to false. This warning stops once one of "
            "these fields arrives as NULL.",
        )


def _check_dropped_columns(
    stream: Stream, groups: list[Row], names: dict[str, str], stored: dict[str, T.DataType]
) -> None:
    """Warns about columns that the batch's latest rows lack. The stream's position records them, so each warns once."""
    row_groups = [group for group in groups if group.types and group.latest is not None and group.op in ("r", "c", "u")]
    if not row_groups:
        return
    latest = max(group.latest for group in row_groups)
    present = {names[field[0]] for group in row_groups if group.latest == latest for field in json.loads(group.types)}
    source_columns = [name for name in stored if name not in added_columns(stream.write) and not name.startswith("_")]
    dropped = [name for name in dict.fromkeys([*source_columns, *names.values()]) if name not in present]
    if newly_dropped := [name for name in dropped if name not in stream.position.get("dropped_columns", [])]:
        _warn(
            stream,
            f"The latest changes lack the column {format_names(newly_dropped)}, which a history records as NULL.",
        )
    if dropped or "dropped_columns" in stream.position:
        stream.position["dropped_columns"] = dropped


def _plan_columns(
    stream: Stream, message_fields: list[tuple[str, str | None, bool]], stored: dict[str, T.DataType]
) -> tuple[list[CastColumn], dict[str, str]]:
    """
    Returns the columns to select, and the column name for each field.

    `message_fields` holds the entries of `DebeziumEvent.types`. In messages without a schema, a field that has only
    been null has no type yet, so it gets no column until it has a value.
    """
    configured = stream.table["columns"]
    listed = {field: column["name"] for column in configured for field in column["headers"]}
    unlisted = list(dict.fromkeys(field for field, _, _ in message_fields if field not in listed))
    configured_names = {column["headers"][0]: column["name"] for column in configured}
    all_fields = [*configured_names, *unlisted]
    all_names = target_column_names(all_fields, configured_names, "Name one in column_schema.")
    names = listed | dict(zip(all_fields, all_names, strict=True))

    data_types = {name: old for name, old in stored.items() if not name.startswith("_") and name in names.values()}
    for field, type_name, _ in dict.fromkeys(map(tuple, message_fields)):
        if not type_name or field in listed:
            continue
        name = names[str(field)]
        message_type = T._parse_datatype_string(str(type_name))
        known_type = data_types.setdefault(name, message_type)
        if isinstance(known_type, T.AtomicType):
            data_types[name] = wider_type(known_type, message_type) or known_type

    new_fields = [field for field in unlisted if names[field] in data_types and names[field] not in stored]
    new_fields = [field for field in new_fields if not is_excluded(stream.table, field)]
    stream.refuse_new_fields([f'"{field}"' for field in new_fields], bool(configured), "column_schema")
    undecoded = [field for field, _, lacks_schema in message_fields if lacks_schema and field in new_fields]
    if undecoded := list(dict.fromkeys(undecoded)):
        _warn(
            stream,
            f"The messages have no schema, so {format_names(undecoded)} are kept as Debezium encodes them: "
            "a decimal as "
            "Base64, and a date or a time as a number. List such a column in column_schema before it is first loaded.",
        )

    types = {name: data_type.simpleString() for name, data_type in data_types.items()}
    types |= {column["name"]: column["type"] for column in configured}
    cells: dict[str, list[str]] = {}
    for field, name in names.items():
        cells.setdefault(name, []).append(f"__change.cells[{text_literal(field)}]")
    columns = [
        CastColumn(name, types[name], f"coalesce({', '.join(sql)})") for name, sql in cells.items() if name in types
    ]
    return columns, names


def _warn(stream: Stream, text: str) -> None:
    if text not in stream.run.warnings:
        stream.run.warnings.append(text)
