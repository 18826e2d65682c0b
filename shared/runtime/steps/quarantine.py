"""A table's rejected rows."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.session import with_settings
from medallion_lake.tables.load_record import Log
from medallion_lake.tables.writer import COMMIT_SETTINGS


def quarantine(rejected: DataFrame, count: int, path: str, may_repeat: bool) -> None:
    """The table exists from the first load on, so that queries can rely on it."""
    spark = rejected.sparkSession
    exists = Log(spark, path).latest >= 0
    if exists and not count:
        return
    if exists and may_repeat:
        # A stream's run that was killed or restored, or the load that a rebuild repeats, has put some there already.
        stored = spark.read.format("delta").load(path).select(_identity().alias("__identity"))
        rejected = rejected.join(stored, _identity() == F.col("__identity"), "left_anti")
    with with_settings(spark, COMMIT_SETTINGS):
        (rejected.coalesce(1) if may_repeat else rejected).write.format("delta").mode("append").save(path)


def _identity() -> Column:
    return F.md5(F.to_json(F.struct("source_file", "line", "record")))
