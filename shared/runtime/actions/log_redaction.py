"""Keeps personal data out of the logs. Spark's log messages quote the values that a task fails on."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import SparkSession

_CONFIGURATOR = "org.apache.logging.log4j.core.config.Configurator"


@contextmanager
def redacted_logs(spark: SparkSession) -> Iterator[None]:
    spark.sparkContext.setLogLevel("OFF")
    try:
        _silence_executors(spark)
        yield
    finally:
        spark.sparkContext.setLogLevel("WARN")


def _silence_executors(spark: SparkSession) -> None:
    """
    Runs a task on each executor that turns its logging off. Spark 3.5 does not pass the driver's log level on, and Glue
    accepts no log4j file. An executor that joins later is missed, so the job's role lets only the driver write to
    CloudWatch.
    """
    context = spark.sparkContext
    if context._jsc.sc().isLocal():
        return
    # The first job waits until there are executors.
    spark.range(1).collect()
    # Spark assigns a job's tasks to the executors round-robin.
    tasks = 2 * context._jsc.sc().getExecutorMemoryStatus().size()
    spark.range(0, tasks, 1, tasks).selectExpr(
        *(f"reflect('{_CONFIGURATOR}', 'setLevel', '{logger}', 'OFF')" for logger in ("", "org.apache.spark"))
    ).collect()
