"""A Kafka topic's new messages. Its position is the topic's id, each partition's next offset, and their shape."""

import json

from pyspark.errors import StreamingQueryException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, count_of, describe
from runtime.result import Facts
from runtime.secrets import Secrets
from runtime.sources.batch import Candidate, Position, Take
from runtime.sources.cdc.debezium import debezium_rows
from runtime.sources.kafka.brokers import Topic, client_settings, look_at
from runtime.sources.kafka.message_schema import merged, new_fields, shape_of
from runtime.sources.kafka.messages import PLACE, added_columns, as_rows, calendar, origin_of, placed, read_messages
from runtime.sources.stream import Stream, ingested_at
from runtime.spec import JobSpec, KafkaSpec, Run
from runtime.writers.tombstones import Graves

_NO_RECORDS = "key binary, value binary, topic string, partition int, offset long, timestamp timestamp"


def read_topic(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    with Stream(spark, spec, run, take).open() as stream:
        assert stream.source["kafka"]
        return _read(stream, stream.source["kafka"])


def _read(stream: Stream, kafka: KafkaSpec) -> Facts:
    secrets, name = Secrets(stream.source["secrets"], stream.run.secret), kafka["topic"]
    settings = client_settings(kafka, secrets)
    stream.run.progress(f"asking {kafka['bootstrap_servers']} for {name}")
    topic = look_at(stream.spark, name, settings)
    if stream.orphans:
        stream.position |= _position_in_rows(stream, stream.orphans, topic)
    offsets, shape = _start(stream, topic, name), merged(stream.position.get("shape", {}), kafka["shape"])

    def take(batch: DataFrame, ends: str) -> None:
        nonlocal offsets, shape
        if stream.source["change_format"]:
            added = [*map(F.col, PLACE), ingested_at().alias("_ingestion_timestamp"), *calendar(stream.write)]
            (rows, has_fields), tombstones = debezium_rows(placed(batch), stream, origin_of(F.lit("")), *added), None
        else:
            messages = read_messages(batch, shape, stream.write)
            stream.require_no_new(list(new_fields(shape, messages.shape)), bool(kafka["shape"]), "schema_file")
            rows, shape = as_rows(messages, stream.write, stream.run.run_id), messages.shape
            has_fields, tombstones = bool(shape), messages.of_kind("tombstone") if messages.kinds["tombstone"] else None
        offsets = json.loads(ends)[name]
        candidate = Candidate(stream.table, rows, f"kafka:{name}", ["__origin.bytes", *PLACE], tombstones=tombstones)
        stream.take(candidate, has_fields, {"topic_id": topic.id, "offsets": offsets, "shape": shape})

    if _lag(offsets, topic):
        options = {f"kafka.{key}": value for key, value in settings.items()} | {
            "subscribe": name,
            "startingOffsets": json.dumps({name: offsets}),
            "maxOffsetsPerTrigger": str(kafka["max_messages_per_batch"]),
            "groupIdPrefix": kafka["group_prefix"],
            "kafka.max.poll.records": "10000",
        }
        try:
            stream.drain(stream.spark.readStream.format("kafka").options(**options).load(), take)
        except StreamingQueryException as error:
            cause = secrets.blanked(describe(error))
            raise LakeError(f"Reading {name} stopped: {cause}\n  Each finished batch is kept. Run it again.") from None
        topic = look_at(stream.spark, name, settings)
    elif stream.position.get("topic_id") != topic.id or stream.position["offsets"] != offsets or stream.orphans:
        # The table exists from the first run on, and what --force decided is not asked again.
        take(stream.spark.createDataFrame([], _NO_RECORDS), json.dumps({name: offsets}))
    return {"lag": _lag(offsets, topic)}


def _lag(offsets: dict[str, int], topic: Topic) -> int:
    return sum(max(end - offsets.get(partition, 0), 0) for partition, end in topic.end.items())


def _start(stream: Stream, topic: Topic, name: str) -> dict[str, int]:
    if "offsets" not in stream.position:
        return topic.first
    read = {partition: stream.position["offsets"].get(partition, 0) for partition in topic.first}
    if stream.position["topic_id"] != topic.id:
        problem = f"{name} is not the topic that was read before: it was renamed in the config, or made anew"
        start, outcome = topic.first, "add its messages from the earliest"
    elif ahead := [partition for partition in read if read[partition] > topic.end[partition]]:
        problem = (
            f"Partition {ahead[0]} of {name} now ends before what was read of it, so the brokers have lost messages"
        )
        start, outcome = {it: min(read[it], topic.end[it]) for it in read}, "go on from its present end"
    elif lost := {it: range(read[it], first) for it, first in topic.first.items() if read[it] < first}:
        spans = "; ".join(f"partition {it}, {span[0]} to {span[-1]}" for it, span in list(lost.items())[:10])
        problem = f"{name} deleted {count_of(sum(map(len, lost.values())), 'offset')} before they were read ({spans})"
        start, outcome = read | {it: span.stop for it, span in lost.items()}, "go on without them"
    else:
        return read
    if not stream.run.force:
        raise LakeError(f"{problem}, so nothing was loaded. To {outcome}: lake run {stream.spec['id']} --force")
    stream.run.warnings.append(f"{problem}. --force chose to {outcome}.")
    return start


def _position_in_rows(stream: Stream, rows: DataFrame, topic: Topic) -> Position:
    """Later tombstones and rejected messages are read again, which changes nothing."""
    ends = rows.groupBy(F.col("_kafka_partition").cast("string")).agg(F.max("_kafka_offset") + 1).collect()
    shape = {} if stream.source["change_format"] else shape_of(rows.drop(*added_columns(stream.write)).schema)
    graves = Graves(stream.spark, stream.path, stream.write["key_columns"], None)
    offsets = topic.first | dict(map(tuple, ends))
    return {"topic_id": topic.id, "offsets": offsets, "shape": shape, "tombstones": graves.parts.names}
