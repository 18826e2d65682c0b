"""The names of the columns that each kind of source adds to its own columns in bronze."""

from medallion_lake.history.changes.rows import FEED_COLUMNS
from runtime.files.headers import ADDED_COLUMNS

KAFKA_COLUMNS = ("_kafka_topic", "_kafka_partition", "_kafka_offset", "_kafka_timestamp", "_kafka_key")
INCOMING_FILE_COLUMNS = ("_file_name", "_file_path", "_file_size", "_file_modification_time", "_file_line")
INGESTION_TIME_COLUMNS = ("_ingestion_timestamp", "_ingested_at")
"""The time of the load is `_ingestion_timestamp` in a Kafka table, and `_ingested_at` for incoming files."""

ALL_ADDED_COLUMNS = frozenset(
    (*ADDED_COLUMNS, *KAFKA_COLUMNS, *INCOMING_FILE_COLUMNS, *INGESTION_TIME_COLUMNS, *FEED_COLUMNS)
)
