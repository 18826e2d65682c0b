"""Keeps personal data out of the logs. Spark's log messages quote the values that a task fails on."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import SparkSession

_CONFIGURATOR = "org.apache.logging.log4j.core.config.Configurator"
_SECONDS_FOR_TASKS_TO_END = 10


@contextmanager
def redacted_logs(spark: SparkSession) -> Iterator[None]:
    spark.sparkContext.setLogLevel("OFF")
    try:
        _silence_executors(spark)
        yield
    finally:
        _restore_logging(spark)


def _restore_logging(spark: SparkSession) -> None:
    """
    A Spark job fails with its first failed task. Its other tasks end later, and their messages quote that failure or
    their own. Logging therefore stays off if they do not end in time.
    """
    context = spark.sparkContext
    # This logger reports a task from another thread after the task has ended, so no wait is long enough for it.
    getattr(context._jvm, _CONFIGURATOR).setLevel("org.apache.spark.scheduler.TaskSetManager", "OFF")
    if _wait_for_running_tasks(spark):
        context.setLogLevel("WARN")


def _wait_for_running_tasks(spark: SparkSession) -> bool:
    """Returns whether every task has ended in time."""
    deadline = time.monotonic() + _SECONDS_FOR_TASKS_TO_END
    while spark.sparkContext._jsc.sc().taskScheduler().rootPool().runningTasks():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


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
    # Spark assigns a job's tasks round-robin, but only to executors that have a free core.
    _wait_for_running_tasks(spark)
    tasks = 2 * context._jsc.sc().getExecutorMemoryStatus().size()
    spark.range(0, tasks, 1, tasks).selectExpr(
        *(f"reflect('{_CONFIGURATOR}', 'setLevel', '{logger}', 'OFF')" for logger in ("", "org.apache.spark"))
    ).collect()
