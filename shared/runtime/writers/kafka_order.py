"""
Decides which of two Kafka messages is the later one.

Within a partition the offset decides, whatever the timestamps are. Between partitions the timestamp decides, and the
higher partition number breaks a tie. The rule is needed as a join condition, as a window and as a sort key.
"""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from medallion_lake.tables.columns import column

PARTITION, OFFSET, TIMESTAMP = "_kafka_partition", "_kafka_offset", "_kafka_timestamp"

SORT_KEY = {
    TIMESTAMP: f"max({TIMESTAMP}) OVER (PARTITION BY {PARTITION} ORDER BY {OFFSET})",
    PARTITION: PARTITION,
    OFFSET: OFFSET,
}
"""The SQL to sort by, for each column. The running maximum keeps a partition in offset order if timestamps go back."""


def is_later_across_partitions(timestamp: str, partition: str, other_timestamp: str, other_partition: str) -> str:
    """Returns SQL that is true if the first message is later than a message of another partition."""
    return f"({timestamp} > {other_timestamp} OR ({timestamp} = {other_timestamp} AND {partition} > {other_partition}))"


def supersedes(new: str, old: str) -> str:
    """Returns SQL that is true if the row `new` is later than the row `old`, which came in an earlier batch."""
    across = is_later_across_partitions(
        f"{new}.{TIMESTAMP}", f"{new}.{PARTITION}", f"{old}.{TIMESTAMP}", f"{old}.{PARTITION}"
    )
    # In the same partition, a later batch always has the higher offsets.
    return f"({new}.{PARTITION} = {old}.{PARTITION} OR {across})"


def latest_per_key(messages: DataFrame, key: list[str]) -> DataFrame:
    latest_per_partition = _last_per_group(messages, [*key, PARTITION], order=[OFFSET])
    return _last_per_group(latest_per_partition, key, order=[TIMESTAMP, PARTITION])


def _last_per_group(rows: DataFrame, group: list[str], order: list[str]) -> DataFrame:
    window = Window.partitionBy(*map(column, group)).orderBy(*map(F.desc, order))
    return rows.withColumn("__rank", F.row_number().over(window)).filter("__rank = 1").drop("__rank")
