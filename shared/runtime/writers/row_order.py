"""Sorts a stream's rows in their order of arrival, for the writers in which the later row of a key wins."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.rows import ARRIVAL_COLUMN
from medallion_lake.session import pinned_on_disk
from runtime.writers import kafka_order

# The sort columns for Kafka and for incoming files. The first column of each orders the batches, and is optional.
_ORDERS = (
    ("_ingestion_timestamp", *kafka_order.SORT_KEY),
    ("_ingested_at", "_file_modification_time", "_file_path", "_file_line"),
)
ORDER_COLUMNS_HINT = (
    "_kafka_timestamp, _kafka_partition and _kafka_offset, or _file_modification_time, _file_path and _file_line"
)


def sort_stream_rows(rows: DataFrame) -> DataFrame | None:
    """Returns the sorted rows, pinned on disk, or None if the rows lack the columns that give their order."""
    for order in _ORDERS:
        if set(order[1:]) <= set(rows.columns):
            key = F.struct(*(F.expr(kafka_order.SORT_KEY.get(name, name)) for name in order if name in rows.columns))
            return pinned_on_disk(rows.withColumn(ARRIVAL_COLUMN, key).sort(ARRIVAL_COLUMN).drop(ARRIVAL_COLUMN))
    return None


def add_arrival_number(rows: DataFrame) -> DataFrame:
    return rows.withColumn(ARRIVAL_COLUMN, F.monotonically_increasing_id())
