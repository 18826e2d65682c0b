"""Appends rejected rows to a table's quarantine table."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.session import with_settings
from medallion_lake.tables.load_log import DeltaLogFiles
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import COMMIT_SETTINGS
from runtime.spec import Run, TableSpec

IDENTITY_COLUMNS = ("source_file", "line", "record")
"""The columns that identify a rejected row."""

_ROWS_PER_FILE = 1_000_000


def find_quarantined(spark: SparkSession, table: TableSpec, run: Run, old: Entry, new: Entry) -> DataFrame:
    """Returns the rows that the load `old` rejected, as the load `new` of the same rows would store them."""
    assert table["quarantine"]
    stored = spark.read.format("delta").load(run.locate(table["quarantine"]["path"]))
    rows = stored.filter((F.col("run_id") == old.run_id) & (F.col("run_date") == F.lit(old.run_date[:10]).cast("date")))
    is_whole_source = F.col("source_file") == F.lit(old.source_file)
    return rows.withColumns(
        {
            "source_file": F.when(is_whole_source, new.source_file).otherwise(F.col("source_file")),
            "run_id": F.lit(new.run_id),
            "run_date": F.lit(new.run_date[:10]).cast("date"),
        }
    )


def quarantine(rejected: DataFrame, count: int, table: TableSpec, run: Run, unique_by: Sequence[str] = ()) -> None:
    """
    The first load creates the quarantine table even if no row was rejected, so that queries can rely on the table.
    A row is skipped if a stored row equals it in the columns `unique_by`. A run that was killed, restored or repeated
    may have stored the row already.
    """
    if not table["quarantine"]:
        return
    spark, path = rejected.sparkSession, run.locate(table["quarantine"]["path"])
    exists = DeltaLogFiles(spark, path).latest >= 0
    if exists and not count:
        return
    if exists and unique_by:
        identity = F.md5(F.to_json(F.struct(*unique_by)))
        stored = spark.read.format("delta").load(path).select(identity.alias("__identity"))
        rejected = rejected.join(stored, identity == F.col("__identity"), "left_anti").localCheckpoint(eager=False)
        if rejected.isEmpty():
            return
    if unique_by:
        rejected = rejected.coalesce(count // _ROWS_PER_FILE + 1)
    with with_settings(spark, COMMIT_SETTINGS):
        rejected.write.format("delta").mode("append").save(path)
