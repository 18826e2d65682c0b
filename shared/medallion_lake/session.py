"""Defines the Spark settings that are the same wherever a job runs."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from weakref import WeakValueDictionary

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

WRITE_SETTINGS = {
    "spark.sql.parquet.compression.codec": "zstd",
    # Spark otherwise refuses to write dates before 1582 and timestamps before 1900, which occur in real files.
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInWrite": "CORRECTED",
}

SETTINGS = {
    **WRITE_SETTINGS,
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    # Spark must not substitute "${name}" in a transform's SQL.
    "spark.sql.variable.substitute": "false",
}

# Spark's and Delta's defaults, 10,000 and 50 tasks, suit tables with millions of files. A laptop uses even fewer tasks.
_OVERRIDABLE_SETTINGS = {
    "spark.databricks.delta.snapshotPartitions": "4",
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "16",
}

_settings_locks: WeakValueDictionary[int, AbstractContextManager[bool]] = WeakValueDictionary()
_registry_lock = threading.Lock()


def start_spark() -> SparkSession:
    """Returns the session. Delta's extension and catalog take effect only if no Spark context exists yet."""
    spark = SparkSession.builder.config(map=dict(SETTINGS)).getOrCreate()
    for key, value in _OVERRIDABLE_SETTINGS.items():
        if not spark.sparkContext.getConf().contains(key):
            spark.conf.set(key, value)
    return spark


def copy_session(spark: SparkSession) -> SparkSession:
    """Returns a session that starts with the same settings and views, and can change them independently."""
    return SparkSession(spark.sparkContext, spark._jsparkSession.cloneSession())


def activate_in_thread(spark: SparkSession) -> None:
    """Makes this the session whose settings Delta reads in the calling thread."""
    jvm: Any = spark.sparkContext._jvm
    jvm.SparkSession.setActiveSession(spark._jsparkSession)


def pinned_on_disk(rows: DataFrame) -> DataFrame:
    """Works like `localCheckpoint(eager=False)`, but stores on disk only, so a large table cannot fill the heap."""
    pinned = rows.localCheckpoint(eager=False)
    pinned._jdf.logicalPlan().rdd().persist(rows.sparkSession.sparkContext._getJavaStorageLevel(StorageLevel.DISK_ONLY))
    return pinned


@contextmanager
def with_settings(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Changes session settings temporarily. A session's threads share them, so a lock admits one thread at a time."""
    # Several Python objects may stand for one session of the JVM.
    session_id = spark._jsparkSession.hashCode()
    with _registry_lock:
        lock = _settings_locks.setdefault(session_id, threading.RLock())
    with lock:
        previous = {key: spark.conf.get(key, None) for key in settings}
        try:
            for key, value in settings.items():
                spark.conf.set(key, value)
            yield
        finally:
            for key, old in previous.items():
                if old is None:
                    spark.conf.unset(key)
                else:
                    spark.conf.set(key, old)
