"""Converts a micro-batch of Kafka records to rows."""

from collections import Counter
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import column
from runtime.sources.bronze_columns import KAFKA_COLUMNS
from runtime.sources.kafka import message_validation
from runtime.sources.kafka.message_schema import MessageSchema, evolve_schema, spark_type
from runtime.sources.stream import ingested_at
from runtime.spec import StreamSpec

_DATE_PARTS = {"year": F.year, "month": F.month, "day": F.dayofmonth}
_JSON_OPTIONS = {
    # A message that fails here reveals a bug in the validation, and must not become a row of NULLs. The corrupt record
    # column gets a name that no key has.
    "mode": "FAILFAST",
    "columnNameOfCorruptRecord": "\0",
    # Without a format, Spark compiles two regular expressions for each timestamp that has a time zone.
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss[.SSSSSSSSS][XXX]",
}


@dataclass(frozen=True)
class MessageBatch:
    records: DataFrame
    """The checkpointed records, with `value`, `KAFKA_COLUMNS` and `__kind` (plain, irregular or tombstone)."""
    schema: MessageSchema
    counts: dict[str, int]
    """The number of records of each kind."""

    def of_kind(self, kind: str) -> DataFrame:
        return self.records.filter(F.col("__kind") == kind)


def added_columns(write: StreamSpec) -> list[str]:
    """Returns the names of the columns that the load adds to the messages' own fields."""
    date_parts = [name for name in _DATE_PARTS if name in map(str.lower, write["partition_columns"])]
    return [*KAFKA_COLUMNS, "_ingestion_timestamp", "_rescued_data", "meta_run_id", *date_parts]


def select_kafka_columns(batch: DataFrame) -> DataFrame:
    """Selects each record's `key` and `value`, and `KAFKA_COLUMNS`."""
    key = F.col("key")
    # A key that is not text would make the whole Parquet file unreadable to other engines.
    key_text = F.when(F.encode(F.decode(key, "UTF-8"), "UTF-8") == key, key.cast("string")).otherwise(F.hex(key))
    values = [*map(F.col, ("topic", "partition", "offset", "timestamp")), key_text]
    return batch.select("key", "value", *(value.alias(name) for value, name in zip(values, KAFKA_COLUMNS, strict=True)))


def origin_column(problem: Column) -> Column:
    return F.struct(
        F.concat_ws("/", "_kafka_topic", "_kafka_partition").alias("file"),
        F.col("_kafka_offset").alias("line"),
        problem.alias("problem"),
        F.coalesce(F.decode("value", "UTF-8"), F.lit("")).alias("text"),
        F.col("value").alias("bytes"),
    )


def date_partition_columns(write: StreamSpec) -> list[Column]:
    return [part("_kafka_timestamp").alias(name) for name, part in _DATE_PARTS.items() if name in added_columns(write)]


def read_messages(batch: DataFrame, known: MessageSchema, write: StreamSpec) -> MessageBatch:
    """Reads the batch from the topic once, classifies its messages, and adds their new fields to the schema."""
    messages = _classify(select_kafka_columns(batch).drop("key"), known, write)
    if not messages.counts.get("irregular"):
        return messages
    irregular = messages.of_kind("irregular").select("value")
    counts = sum(irregular.rdd.mapPartitions(message_validation.count_partition_types).collect(), Counter())
    evolved = evolve_schema(known, counts)
    return messages if evolved == known else _classify(messages.records, evolved, write)


def _classify(records: DataFrame, known: MessageSchema, write: StreamSpec) -> MessageBatch:
    is_tombstone = F.expr("value IS NULL AND _kafka_key IS NOT NULL") & F.lit(bool(write["key_columns"]))
    is_plain = F.col("value").cast("string").rlike(message_validation.plain_message_pattern(known))
    kind = F.when(is_plain, "plain").when(is_tombstone, "tombstone").otherwise("irregular")
    pinned = records.withColumn("__kind", kind).localCheckpoint(eager=False)
    counts = pinned.selectExpr(
        *(f"count_if(__kind = '{name}') AS {name}" for name in ("plain", "irregular", "tombstone"))
    )
    return MessageBatch(pinned, known, counts.collect()[0].asDict())


def parse_rows(messages: MessageBatch, write: StreamSpec, run_id: str) -> DataFrame:
    """Parses the messages into the table's columns and `__origin`."""
    known = messages.schema
    added = added_columns(write)
    parts_type = "struct<json:string,rescued:string,problem:string>"
    null_string = F.lit(None).cast("string")
    texts = messages.of_kind("plain").withColumn(
        "__parts", F.struct(F.col("value").cast("string"), null_string, null_string).cast(parts_type)
    )
    if messages.counts["irregular"]:
        repair = F.udf(lambda value: message_validation.repair_message(value, known), parts_type)
        repaired = messages.of_kind("irregular").withColumn("__parts", repair("value"))
        texts = texts.union(repaired.localCheckpoint(eager=False))

    table_type = spark_type(known, added)
    row = F.from_json("__parts.json", spark_type(known), _JSON_OPTIONS).cast(table_type) if known else null_string
    parsed = texts.withColumn("__row", row)
    problem = F.coalesce("__parts.problem", _missing_key_problem(table_type.names, write["key_columns"]))
    return parsed.select(
        *(F.col("__row").getField(field.name).alias(field.name, metadata=field.metadata) for field in table_type),
        *KAFKA_COLUMNS,
        ingested_at().alias("_ingestion_timestamp"),
        F.col("__parts.rescued").alias("_rescued_data"),
        F.lit(run_id).alias("meta_run_id"),
        *date_partition_columns(write),
        origin_column(problem).alias("__origin"),
    )


def _missing_key_problem(fields: list[str], key: list[str]) -> Column:
    known = {name.lower(): F.col("__row").getField(name) for name in fields} | {"_kafka_key": column("_kafka_key")}
    missing = [name for name in key if name.lower() not in known]
    if missing and fields:
        raise LakeError(f'key_columns names "{missing[0]}", which no message has. Choose from: {", ".join(known)}.')
    tests = [F.when(known.get(name.lower(), F.lit(None)).isNull(), f"has no {name} of its type") for name in key]
    return F.coalesce(*tests, F.lit(None).cast("string"))
