"""
Streams a Kafka topic's new messages. The stream's position holds the topic's id, each partition's next offset, and the
message schema.
"""

import json

from pyspark.errors import StreamingQueryException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, describe_error, format_count
from runtime.result import ResultFields
from runtime.secrets import Secrets
from runtime.sources.batch import OnBatch, Position, SourceBatch
from runtime.sources.bronze_columns import KAFKA_COLUMNS
from runtime.sources.cdc.debezium import decode_debezium_batch
from runtime.sources.kafka.brokers import TopicOffsets, client_settings, fetch_topic_offsets
from runtime.sources.kafka.message_schema import find_new_fields, merge_declared_schema, schema_from_spark_type
from runtime.sources.kafka.messages import (
    added_columns,
    date_partition_columns,
    origin_column,
    parse_rows,
    read_messages,
    select_kafka_columns,
)
from runtime.sources.stream import Stream, ingested_at
from runtime.spec import JobSpec, KafkaSpec, Run
from runtime.writers.tombstones import TombstoneStore

_RECORD_SCHEMA = "key binary, value binary, topic string, partition int, offset long, timestamp timestamp"


def read_topic(spark: SparkSession, spec: JobSpec, run: Run, on_batch: OnBatch) -> ResultFields:
    with Stream(spark, spec, run, on_batch).open() as stream:
        assert stream.source["kafka"]
        return _load_new_messages(stream, stream.source["kafka"])


def _load_new_messages(stream: Stream, kafka: KafkaSpec) -> ResultFields:
    secrets = Secrets(stream.source["secrets"], stream.run.secret)
    name = kafka["topic"]
    settings = client_settings(kafka, secrets)
    stream.run.progress(f"asking {kafka['bootstrap_servers']} for {name}")
    topic = fetch_topic_offsets(stream.spark, name, settings)
    if stream.unlogged_rows:
        stream.position |= _recover_position(stream, stream.unlogged_rows, topic)
    offsets = _starting_offsets(stream, topic, name)
    schema = merge_declared_schema(stream.position.get("shape", {}), kafka["shape"])

    def load_batch(batch: DataFrame, end_offsets: str) -> None:
        nonlocal offsets, schema
        if stream.source["change_format"]:
            added = [
                *map(F.col, KAFKA_COLUMNS),
                ingested_at().alias("_ingestion_timestamp"),
                *date_partition_columns(stream.write),
            ]
            rows, has_fields = decode_debezium_batch(
                select_kafka_columns(batch), stream, origin_column(F.lit("")), *added
            )
            tombstones = None
        else:
            messages = read_messages(batch, schema, stream.write)
            stream.refuse_new_fields(
                list(find_new_fields(schema, messages.schema)), bool(kafka["shape"]), "schema_file"
            )
            rows = parse_rows(messages, stream.write, stream.run.run_id)
            schema = messages.schema
            has_fields = bool(schema)
            tombstones = messages.of_kind("tombstone") if messages.counts["tombstone"] else None
        offsets = json.loads(end_offsets)[name]
        source_batch = SourceBatch(
            stream.table, rows, f"kafka:{name}", ["__origin.bytes", *KAFKA_COLUMNS], tombstones=tombstones
        )
        stream.load_batch(source_batch, has_fields, {"topic_id": topic.id, "offsets": offsets, "shape": schema})

    if _lag(offsets, topic):
        options = {f"kafka.{key}": value for key, value in settings.items()} | {
            "subscribe": name,
            "startingOffsets": json.dumps({name: offsets}),
            "maxOffsetsPerTrigger": str(kafka["max_messages_per_batch"]),
            "groupIdPrefix": kafka["group_prefix"],
            "kafka.max.poll.records": "10000",
        }
        try:
            stream.drain(stream.spark.readStream.format("kafka").options(**options).load(), load_batch)
        except StreamingQueryException as error:
            cause = secrets.redact(describe_error(error))
            raise LakeError(f"Reading {name} stopped: {cause}\n  Each finished batch is kept. Run it again.") from None
        topic = fetch_topic_offsets(stream.spark, name, settings)
    elif stream.position.get("topic_id") != topic.id or stream.position["offsets"] != offsets or stream.unlogged_rows:
        # An empty batch creates the table on the first run. It also stores the offsets that --force chose, so that the
        # next run does not need --force.
        load_batch(stream.spark.createDataFrame([], _RECORD_SCHEMA), json.dumps({name: offsets}))
    return {"lag": _lag(offsets, topic)}


def _lag(offsets: dict[str, int], topic: TopicOffsets) -> int:
    return sum(max(end - offsets.get(partition, 0), 0) for partition, end in topic.latest.items())


def _starting_offsets(stream: Stream, topic: TopicOffsets, name: str) -> dict[str, int]:
    """Returns the offsets to read from. If the stored offsets are no longer valid, continuing requires --force."""
    if "offsets" not in stream.position:
        return topic.earliest
    stored = {partition: stream.position["offsets"].get(partition, 0) for partition in topic.earliest}
    ahead = [partition for partition in stored if stored[partition] > topic.latest[partition]]
    lost = {
        partition: range(stored[partition], earliest)
        for partition, earliest in topic.earliest.items()
        if stored[partition] < earliest
    }
    if stream.position["topic_id"] != topic.id:
        problem = f"{name} is not the topic that was read before: it was renamed in the config, or recreated"
        start = topic.earliest
        outcome = "add its messages from the earliest offset"
    elif ahead:
        problem = f"Partition {ahead[0]} of {name} ends before the last offset read, so the brokers have lost messages"
        start = {partition: min(stored[partition], topic.latest[partition]) for partition in stored}
        outcome = "continue from its current end"
    elif lost:
        spans = "; ".join(f"partition {number}, {span[0]} to {span[-1]}" for number, span in list(lost.items())[:10])
        problem = (
            f"{name} deleted {format_count(sum(map(len, lost.values())), 'offset')} before they were read ({spans})"
        )
        start = stored | {partition: span.stop for partition, span in lost.items()}
        outcome = "continue without them"
    else:
        return stored
    if not stream.run.force:
        raise LakeError(f"{problem}, so nothing was loaded. To {outcome}: lake run {stream.spec['id']} --force")
    stream.run.warnings.append(f"{problem}. --force chose to {outcome}.")
    return start


def _recover_position(stream: Stream, rows: DataFrame, topic: TopicOffsets) -> Position:
    """
    Recovers the stream's position from the table's rows, when the load log is lost. Tombstones and quarantined messages
    that came after the last row are read again, which changes nothing.
    """
    ends = rows.groupBy(F.col("_kafka_partition").cast("string")).agg(F.max("_kafka_offset") + 1).collect()
    schema = (
        {} if stream.source["change_format"] else schema_from_spark_type(rows.drop(*added_columns(stream.write)).schema)
    )
    tombstones = TombstoneStore(stream.spark, stream.path, stream.write["key_columns"], None)
    offsets = topic.earliest | dict(map(tuple, ends))
    return {"topic_id": topic.id, "offsets": offsets, "shape": schema, "tombstones": tombstones.parts.names}
