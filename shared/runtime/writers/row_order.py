"""The order in which a stream's rows arrived, for a writer in which a key's later row wins."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.rows import ARRIVAL
from medallion_lake.session import pinned_on_disk

# Offsets order the messages of one partition, whatever their clocks say. Between partitions there is only the time.
_IN_SQL = {"_kafka_timestamp": "max(_kafka_timestamp) OVER (PARTITION BY _kafka_partition ORDER BY _kafka_offset)"}
# The first of each tells a stream's batches apart, and may be absent.
_ORDERS = (
    ("_ingestion_timestamp", "_kafka_timestamp", "_kafka_partition", "_kafka_offset"),
    ("_ingested_at", "_file_modification_time", "_file_path", "_file_line"),
)
ADVICE = "_kafka_timestamp, _kafka_partition and _kafka_offset, or _file_modification_time, _file_path and _file_line"


def in_order(rows: DataFrame) -> DataFrame | None:
    """Pinned, or None if they lack the columns that tell."""
    for order in _ORDERS:
        if set(order[1:]) <= set(rows.columns):
            key = F.struct(*(F.expr(_IN_SQL.get(name, name)) for name in order if name in rows.columns))
            return pinned_on_disk(rows.withColumn(ARRIVAL, key).sort(ARRIVAL).drop(ARRIVAL))
    return None


def numbered(rows: DataFrame) -> DataFrame:
    return rows.withColumn(ARRIVAL, F.monotonically_increasing_id())
