"""
The tombstones that a table has taken, in `<table>/_tombstones/`, so that an older message cannot bring a row back.

A tombstone often asks for a person to be forgotten, so only a hash of its key is kept.
"""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.tables.side_files import tombstone_parts
from runtime.writers.upsert import row_name, tombstone_name

_SCHEMA = "hash string, partition int, timestamp timestamp"


class Graves:
    def __init__(self, spark: SparkSession, table: str, key: list[str], parts: list[str] | None) -> None:
        """Without `parts`, as after a lost record, all parts in the folder count."""
        self._key, self.parts = key, tombstone_parts(spark, table, parts or [])
        if parts is None:
            self.parts.names = self.parts.on_disk()
        self.parts.require_intact()

    def survivors(self, rows: DataFrame) -> DataFrame:
        """Those that no later tombstone of another partition has deleted. Within one, offsets keep the order."""
        if not self.parts.names:
            return rows
        graves = self.parts.read(_SCHEMA).select(F.struct("*").alias("__grave"))
        is_later = F.expr("""__grave.partition != _kafka_partition AND (__grave.timestamp > _kafka_timestamp
            OR (__grave.timestamp = _kafka_timestamp AND __grave.partition > _kafka_partition))""")
        return rows.join(graves, (F.col("__grave.hash") == F.sha2(row_name(self._key), 256)) & is_later, "left_anti")

    def add(self, tombstones: DataFrame, count: int) -> None:
        new = tombstones.select(F.sha2(tombstone_name(self._key), 256), "_kafka_partition", "_kafka_timestamp")
        self.parts.add(new.toDF("hash", "partition", "timestamp"), count, _latest)


def _latest(graves: DataFrame) -> DataFrame:
    return graves.groupBy("hash", "partition").agg(F.max("timestamp").alias("timestamp"))
