"""A table's rejected rows."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.session import with_settings
from medallion_lake.tables.load_log import Log
from medallion_lake.tables.writer import COMMIT_SETTINGS
from runtime.spec import Run, TableSpec

IDENTITY_COLUMNS = ("source_file", "line", "record")
"""The columns that tell one rejected row from another."""

_ROWS_A_FILE = 1_000_000


def quarantine(rejected: DataFrame, count: int, table: TableSpec, run: Run, once_by: Sequence[str] = ()) -> None:
    """
    The table exists from the first load on, so that queries can rely on it. A row is left out if the table already has
    one that equals it in the columns `once_by`, which a run that was killed, restored or repeated may have put there.
    """
    if not table["quarantine"]:
        return
    spark, path = rejected.sparkSession, run.locate(table["quarantine"]["path"])
    exists = Log(spark, path).latest >= 0
    if exists and not count:
        return
    if exists and once_by:
        identity = F.md5(F.to_json(F.struct(*once_by)))
        stored = spark.read.format("delta").load(path).select(identity.alias("__identity"))
        rejected = rejected.join(stored, identity == F.col("__identity"), "left_anti").localCheckpoint(eager=False)
        if rejected.isEmpty():
            return
    if once_by:
        rejected = rejected.coalesce(count // _ROWS_A_FILE + 1)
    with with_settings(spark, COMMIT_SETTINGS):
        rejected.write.format("delta").mode("append").save(path)
