"""A micro-batch of Kafka records, as rows."""

from collections import Counter
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import column
from runtime.sources.kafka import message_schema as shape
from runtime.sources.kafka import message_validation
from runtime.sources.kafka.message_schema import Shape
from runtime.sources.stream import ingested_at
from runtime.spec import StreamSpec

PLACE = ["_kafka_topic", "_kafka_partition", "_kafka_offset", "_kafka_timestamp", "_kafka_key"]
_CALENDAR = {"year": F.year, "month": F.month, "day": F.dayofmonth}
_PARSING = {
    # A message that fails here is a fault of ours, and must not become a row of NULLs. No key has that column's name.
    "mode": "FAILFAST",
    "columnNameOfCorruptRecord": "\0",
    # Spark's own guess compiles two regular expressions for each time that has a zone.
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss[.SSSSSSSSS][XXX]",
}


@dataclass(frozen=True)
class Messages:
    records: DataFrame
    """Pinned: `value`, the columns of PLACE, and `__kind`: plain, odd or tombstone."""
    shape: Shape
    kinds: dict[str, int]

    def of_kind(self, kind: str) -> DataFrame:
        return self.records.filter(F.col("__kind") == kind)


def added_columns(write: StreamSpec) -> list[str]:
    dated = [name for name in _CALENDAR if name in map(str.lower, write["partition_columns"])]
    return [*PLACE, "_ingestion_timestamp", "_rescued_data", "meta_run_id", *dated]


def placed(batch: DataFrame) -> DataFrame:
    """Its `key`, its `value` and the columns of PLACE."""
    key = F.col("key")
    # A key that is not text would make the whole Parquet file unreadable to other engines.
    key_text = F.when(F.encode(F.decode(key, "UTF-8"), "UTF-8") == key, key.cast("string")).otherwise(F.hex(key))
    place = [*map(F.col, ("topic", "partition", "offset", "timestamp")), key_text]
    return batch.select("key", "value", *(each.alias(name) for each, name in zip(place, PLACE, strict=True)))


def origin_of(problem: Column) -> Column:
    return F.struct(
        F.concat_ws("/", "_kafka_topic", "_kafka_partition").alias("file"),
        F.col("_kafka_offset").alias("line"),
        problem.alias("problem"),
        F.coalesce(F.decode("value", "UTF-8"), F.lit("")).alias("text"),
        F.col("value").alias("bytes"),
    )


def calendar(write: StreamSpec) -> list[Column]:
    return [part("_kafka_timestamp").alias(name) for name, part in _CALENDAR.items() if name in added_columns(write)]


def read_messages(batch: DataFrame, known: Shape, write: StreamSpec) -> Messages:
    """Their shape has any new fields. The topic is read once."""
    messages = _sorted(placed(batch).drop("key"), known, write)
    if not messages.kinds.get("odd"):
        return messages
    odd = messages.of_kind("odd").select("value")
    counts = sum(odd.rdd.mapPartitions(message_validation.tally_partition).collect(), Counter())
    grown = shape.grown(known, counts)
    return messages if grown == known else _sorted(messages.records, grown, write)


def _sorted(records: DataFrame, known: Shape, write: StreamSpec) -> Messages:
    deletes = F.expr("value IS NULL AND _kafka_key IS NOT NULL") & F.lit(bool(write["key_columns"]))
    is_plain = F.col("value").cast("string").rlike(message_validation.plain_pattern(known))
    kind = F.when(is_plain, "plain").when(deletes, "tombstone").otherwise("odd")
    pinned = records.withColumn("__kind", kind).localCheckpoint(eager=False)
    counts = pinned.selectExpr(*(f"count_if(__kind = '{it}') AS {it}" for it in ("plain", "odd", "tombstone")))
    return Messages(pinned, known, counts.collect()[0].asDict())


def as_rows(messages: Messages, write: StreamSpec, run_id: str) -> DataFrame:
    """The table's columns and `__origin`."""
    known, added = messages.shape, added_columns(write)
    parts = "struct<json:string,rescued:string,problem:string>"
    nothing = F.lit(None).cast("string")
    texts = messages.of_kind("plain").withColumn(
        "__parts", F.struct(F.col("value").cast("string"), nothing, nothing).cast(parts)
    )
    if messages.kinds["odd"]:
        mend = F.udf(lambda value: message_validation.mended(value, known), parts)
        texts = texts.union(messages.of_kind("odd").withColumn("__parts", mend("value")).localCheckpoint(eager=False))

    stored = shape.spark_type(known, added)
    row = F.from_json("__parts.json", shape.spark_type(known), _PARSING).cast(stored) if known else nothing
    parsed = texts.withColumn("__row", row)
    problem = F.coalesce("__parts.problem", _lacking_key(stored.names, write["key_columns"]))
    return parsed.select(
        *(F.col("__row").getField(it.name).alias(it.name, metadata=it.metadata) for it in stored),
        *PLACE,
        ingested_at().alias("_ingestion_timestamp"),
        F.col("__parts.rescued").alias("_rescued_data"),
        F.lit(run_id).alias("meta_run_id"),
        *calendar(write),
        origin_of(problem).alias("__origin"),
    )


def _lacking_key(fields: list[str], key: list[str]) -> Column:
    known = {name.lower(): F.col("__row").getField(name) for name in fields} | {"_kafka_key": column("_kafka_key")}
    missing = [name for name in key if name.lower() not in known]
    if missing and fields:
        raise LakeError(f'key_columns names "{missing[0]}", which no message has. Choose from: {", ".join(known)}.')
    tests = [F.when(known.get(name.lower(), F.lit(None)).isNull(), f"has no {name} of its type") for name in key]
    return F.coalesce(*tests, F.lit(None).cast("string"))
