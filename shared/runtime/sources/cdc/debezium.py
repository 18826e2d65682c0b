"""A batch of Debezium's messages as rows. The table's own columns say what earlier batches have shown."""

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
from medallion_lake.history.changes.ordering.position import POSITION
from medallion_lake.history.changes.rows import OP, TIME, UNAVAILABLE
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import text_literal
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.type_widening import wider
from runtime.files.cells.exact import Typed, column_names, typed
from runtime.files.headers import listing
from runtime.files.storage import store
from runtime.files.unpack import Member
from runtime.sources.cdc.envelope import CHANGE, decoded
from runtime.sources.kafka.messages import added_columns
from runtime.sources.stream import Stream

_LINES = "file string, line long, key binary, value binary"
_LINES_AT_ONCE = 20_000


def messages_in(members: list[Member], folder: Folder, spark: SparkSession, unreadable: dict[str, str]) -> DataFrame:
    """Each line of the files: a message, after its key and a tab if it has one."""
    kept = []
    for number, member in enumerate(members):
        try:
            lines, names = _lines(member), list[str]()
            while some := list(islice(lines, _LINES_AT_ONCE)):
                content, names = pa.BufferOutputStream(), [*names, f"{number}-{len(names)}.parquet"]
                pq.write_table(pa.table(list(zip(*some, strict=True)), ["file", "line", "key", "value"]), content)
                store(f"{folder.url}/{names[-1]}", [content.getvalue()])
            kept += names
        except LakeError as error:
            unreadable[member.name] = str(error)
    paths = [literal_pattern(f"{folder.path}/{name}") for name in kept]
    failed = spark.createDataFrame([(name, 0, b"", why.encode()) for name, why in unreadable.items()], _LINES)
    rows = spark.read.schema(_LINES).parquet(*paths) if paths else failed.limit(0)
    return rows.union(failed) if unreadable else rows


def _lines(member: Member) -> Iterator[tuple[str, int, bytes, bytes]]:
    with member.open() as lines:
        for number, line in enumerate(lines, 1):
            key, _, value = line.strip().rpartition(b"\t")
            if value:
                yield member.name, number, key, value


def debezium_rows(messages: DataFrame, stream: Stream, origin: Column, *others: Column | str) -> tuple[DataFrame, bool]:
    """
    From their `key` and `value`. `origin` is a struct that lacks only its `problem`. Also says whether any column is
    known yet.
    """
    declared = {title: column for column in stream.table["columns"] for title in column["headers"]}
    decode = F.udf(lambda key, value, file, line: decoded(key, value, declared, file, line), CHANGE)
    change = decode.asNondeterministic()("key", "value", origin["file"], origin["line"])
    changes = messages.filter("value IS NOT NULL").withColumn("__change", change)
    changes = pinned_on_disk(changes.filter("__change IS NOT NULL"))
    alike = changes.select("__change.*").groupBy("op", "types", "refusal", "table", "defaulted", "sends_nulls")
    seen = alike.agg(F.max("micros").alias("latest")).collect()
    if refusal := min((it.refusal for it in seen if it.refusal), default=None):
        raise LakeError(f"Nothing of the batch was loaded, because {refusal}")
    if len(tables := sorted({it.table for it in seen if it.table})) > 1:
        _warn(stream, f"Its messages are of several tables: {listing(tables)}. A history would mix their keys.")
    _check_defaults(stream, seen)
    shown = [field for text in sorted({it.types for it in seen if it.types}, key=len) for field in json.loads(text)]
    table = LoadRecord(stream.spark, stream.path).table
    stored = {it.name: it.dataType for it in table.toDF().schema} if table and stream.position["rows"] else {}
    columns, names = _columns(stream, shown, stored)
    _check_dropped_columns(stream, seen, names, stored)

    name_of = F.create_map(*(F.lit(it) for pair in names.items() for it in pair)).cast("map<string,string>")
    facts = {
        OP: F.col("__change.op"),
        TIME: F.timestamp_micros("__change.micros"),
        POSITION: F.col("__change.position"),
        UNAVAILABLE: F.transform("__change.unavailable", lambda title: F.lower(name_of[title])),
        "meta_run_id": F.lit(stream.run.run_id),
        "__origin": origin.withField("problem", F.col("__change.problem")),
    }
    return typed(changes, columns, *others, *(it.alias(name) for name, it in facts.items())), bool(columns)


def _check_defaults(stream: Stream, seen: list[Row]) -> None:
    """Warns that NULLs may arrive as defaults, until one NULL in a field with a default shows that they do not."""
    if any(it.sends_nulls for it in seen):
        stream.position["sends_nulls"] = True
    titles = sorted({title for it in seen for title in it.defaulted or []})
    if titles and not stream.position.get("sends_nulls"):
        _warn(
            stream,
            f"The optional fields {listing(titles)} have a default, which Kafka Connect sends in place of NULL unless "
            "value.converter.replace.null.with.default is false. Set that. The warning stops once one is NULL.",
        )


def _check_dropped_columns(
    stream: Stream, seen: list[Row], names: dict[str, str], stored: dict[str, T.DataType]
) -> None:
    """Warns of a column that the batch's latest rows lack. The stream's position remembers it, so it is named once."""
    rows = [it for it in seen if it.types and it.latest is not None and it.op in ("r", "c", "u")]
    if not rows:
        return
    latest = max(it.latest for it in rows)
    present = {names[field[0]] for it in rows if it.latest == latest for field in json.loads(it.types)}
    own = [name for name in stored if name not in added_columns(stream.write) and not name.startswith("_")]
    dropped = [name for name in dict.fromkeys([*own, *names.values()]) if name not in present]
    if new := [name for name in dropped if name not in stream.position.get("dropped_columns", [])]:
        _warn(stream, f"The latest changes lack the column {listing(new)}, which a history records as NULL.")
    if dropped or "dropped_columns" in stream.position:
        stream.position["dropped_columns"] = dropped


def _columns(
    stream: Stream, shown: list[tuple[str, str | None, bool]], stored: dict[str, T.DataType]
) -> tuple[list[Typed], dict[str, str]]:
    """And each field's column. One that has had no value in messages without a schema waits for its type."""
    configured = stream.table["columns"]
    listed = {title: it["name"] for it in configured for title in it["headers"]}
    titles = list(dict.fromkeys(title for title, _, _ in shown if title not in listed))
    own = {it["headers"][0]: it["name"] for it in configured}
    names = listed | dict(
        zip([*own, *titles], column_names([*own, *titles], own, "Name one in column_schema."), strict=True)
    )
    kinds = {name: kind for name, kind in stored.items() if not name.startswith("_") and name in names.values()}
    for title, kind, _ in (it for it in dict.fromkeys(map(tuple, shown)) if it[1] and it[0] not in listed):
        given = T._parse_datatype_string(str(kind))
        known = kinds.setdefault(names[str(title)], given)
        kinds[names[str(title)]] = (isinstance(known, T.AtomicType) and wider(known, given)) or known
    new = [title for title in titles if names[title] in kinds and names[title] not in stored]
    stream.require_no_new([f'"{title}"' for title in new], bool(configured), "column_schema")
    if bare := list(dict.fromkeys(title for title, _, is_bare in shown if is_bare and title in new)):
        _warn(
            stream,
            f"The messages have no schema, so {listing(bare)} are kept as Debezium encodes them: a decimal as Base64, "
            "and a date or a time as a number. List such a column in column_schema before it is first loaded.",
        )
    types = {name: kind.simpleString() for name, kind in kinds.items()} | {it["name"]: it["type"] for it in configured}
    cells: dict[str, list[str]] = {}
    for title, name in names.items():
        cells.setdefault(name, []).append(f"__change.cells[{text_literal(title)}]")
    return [
        Typed(name, types[name], f"coalesce({', '.join(it)})") for name, it in cells.items() if name in types
    ], names


def _warn(stream: Stream, text: str) -> None:
    stream.run.warnings.extend({text} - set(stream.run.warnings))
