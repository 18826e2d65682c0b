"""
Keeps a table's Kafka tombstones in `<table>/_tombstones/`, so that an older message cannot bring a deleted row back.

A tombstone is often a request to erase a person's data, so only a hash of its key is stored.
"""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.tables.side_files import tombstone_parts
from runtime.writers.kafka_order import PARTITION, TIMESTAMP, is_later_across_partitions
from runtime.writers.upsert import row_identity, tombstone_identity

_SCHEMA = "hash string, partition int, timestamp timestamp"


class TombstoneStore:
    def __init__(self, spark: SparkSession, table: str, key: list[str], parts: list[str] | None) -> None:
        """If `parts` is None, as when the load log was lost, all parts in the folder are used."""
        self._key = key
        self.parts = tombstone_parts(spark, table, parts or [])
        if parts is None:
            self.parts.names = self.parts.list_stored()
        self.parts.require_intact()

    def drop_deleted_rows(self, rows: DataFrame) -> DataFrame:
        """
        Drops the rows that a later tombstone in another partition deletes. Offsets order the messages within a
        partition.
        """
        if not self.parts.names:
            return rows
        tombstones = self.parts.read(_SCHEMA).select(F.struct("*").alias("__tombstone"))
        wins = is_later_across_partitions("__tombstone.timestamp", "__tombstone.partition", TIMESTAMP, PARTITION)
        is_later = F.expr(f"__tombstone.partition != {PARTITION} AND {wins}")
        is_same_key = F.col("__tombstone.hash") == F.sha2(row_identity(self._key), 256)
        return rows.join(tombstones, is_same_key & is_later, "left_anti")

    def add(self, tombstones: DataFrame, count: int) -> None:
        hashed = tombstones.select(F.sha2(tombstone_identity(self._key), 256), "_kafka_partition", "_kafka_timestamp")
        self.parts.add(hashed.toDF("hash", "partition", "timestamp"), count, _keep_latest)


def _keep_latest(tombstones: DataFrame) -> DataFrame:
    return tombstones.groupBy("hash", "partition").agg(F.max("timestamp").alias("timestamp"))
