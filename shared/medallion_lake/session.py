"""Spark settings that are the same wherever a job runs."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

WRITE_SETTINGS = {
    "spark.sql.parquet.compression.codec": "zstd",
    # Spark otherwise refuses to write dates before 1582 and timestamps before 1900, which real files hold.
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInWrite": "CORRECTED",
}

SETTINGS = {
    **WRITE_SETTINGS,
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    # "${name}" in a transform's text is text.
    "spark.sql.variable.substitute": "false",
}

# Their defaults, 50 and 10,000 tasks, suit tables of millions of files. A laptop has fewer still.
_UNLESS_SET = {
    "spark.databricks.delta.snapshotPartitions": "4",
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "16",
}

_changing_settings = threading.RLock()


def start_spark() -> SparkSession:
    """The extension and the catalog take effect only if they are set before the context exists."""
    spark = SparkSession.builder.config(map=dict(SETTINGS)).getOrCreate()
    for key, value in _UNLESS_SET.items():
        if not spark.sparkContext.getConf().contains(key):
            spark.conf.set(key, value)
    return spark


def pinned_on_disk(rows: DataFrame) -> DataFrame:
    """As `localCheckpoint(eager=False)`, which would fill the heap with a large table."""
    pinned = rows.localCheckpoint(eager=False)
    pinned._jdf.logicalPlan().rdd().persist(rows.sparkSession.sparkContext._getJavaStorageLevel(StorageLevel.DISK_ONLY))
    return pinned


@contextmanager
def with_settings(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Changes the session's settings for a while. They are shared by its threads, so those take turns."""
    with _changing_settings:
        before = {key: spark.conf.get(key, None) for key in settings}
        try:
            for key, value in settings.items():
                spark.conf.set(key, value)
            yield
        finally:
            for key, old in before.items():
                if old is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, old)
