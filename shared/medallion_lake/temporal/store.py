"""Edits become one commit: the write that creates the table, or a MERGE."""

from delta import DeltaTable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.session import with_settings
from medallion_lake.tables.columns import quoted
from medallion_lake.tables.entries import Entry
from medallion_lake.tables.gold import create_gold
from medallion_lake.tables.layout import one_page
from medallion_lake.tables.writer import ADDING_COLUMNS
from medallion_lake.temporal.edits import Edits
from medallion_lake.temporal.period import Period
from medallion_lake.temporal.schema import AUDIT_COLUMNS, OPEN_END, Layout, day, day_sql, to_date, version_id

_UPDATED = ("active_to", "status", "run_date", "run_id", "source_file", "updated_at")
_FOR_FEW_EDITS = {
    # Each task writes its own files.
    "spark.sql.shuffle.partitions": "1",
    # In a file of a few hundred rows, dictionaries take more room than they save.
    "parquet.enable.dictionary": "false",
    # It would plan each of Delta's queries again after every stage, with nothing to gain.
    "spark.sql.adaptive.enabled": "false",
}
# Generating code for every column takes longer than the rows do.
_FOR_FEW_ROWS = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.subexpressionElimination.enabled": "false",
}


def create_table(path: str, edits: Edits, entry: Entry, layout: Layout, deletion_vectors: bool) -> None:
    # Spark would sort the rows by status if it had one file open at a time.
    settings = {"spark.sql.maxConcurrentOutputFileWriters": "3"}
    # Parquet would fill a dictionary before it found that no value repeats.
    for name in ["version_id", *([layout.key[0].name] if len(layout.key) == 1 else [])]:
        settings[f"parquet.enable.dictionary#{name}"] = "false"
    with with_settings(edits.rows.sparkSession, settings):
        create_gold(_table_rows(edits.rows, entry, layout), path, deletion_vectors, ["status"])


def merge_edits(table: DeltaTable, edits: Edits, entry: Entry, layout: Layout, period: Period) -> None:
    few = edits.key_hashes is not None
    source = edits.rows.coalesce(1) if few else edits.rows
    source = _table_rows(source, entry, layout, F.struct("key", "action").alias("__edit"))
    action = F.col("__new.__edit.action")
    key = f"struct({', '.join(f'__old.{quoted(field.name)}' for field in layout.key)})"
    condition = (
        (F.expr(key) == F.col("__new.__edit.key"))
        & (F.col("__old.active_from") == F.col("__new.active_from"))
        & (action != "insert")
        & period.with_neighbours("__old.")
    )
    if few:
        # Delta cannot broadcast a source that has inserts, and would shuffle every column of the table to join it.
        # This test drops the other rows as they are read.
        condition &= F.expr(f"hash({key}) IN ({', '.join(map(str, edits.key_hashes or [0]))})")
    merge = table.alias("__old").merge(source.alias("__new"), condition)

    def copied(*names: str) -> dict[str, str | Column]:
        return {quoted(name): f"__new.{quoted(name)}" for name in names}

    # Left to itself, Delta fills a new struct column with a struct of NULLs. An update's own value there is NULL.
    added = set(layout.schema.names) - set(table.toDF().columns)
    merge = merge.whenMatchedDelete(action == "delete").whenMatchedUpdate(set=copied(*_UPDATED, *sorted(added)))
    if added:
        # The table would gain `__edit` too, if the columns were not listed.
        merge = merge.whenNotMatchedInsert(action == "insert", copied(*layout.schema.names, *AUDIT_COLUMNS))
    else:
        merge = merge.whenNotMatchedInsertAll(action == "insert")
    settings = (_FOR_FEW_EDITS if few else {}) | (ADDING_COLUMNS if layout.adds_columns else {})
    settings |= _FOR_FEW_ROWS if edits.reads_few_rows else {}
    # Inferring filters takes time by the square of the columns, and finds none here.
    settings["spark.sql.constraintPropagation.enabled"] = "false"
    # An older table lacks these properties until it is maintained.
    with with_settings(source.sparkSession, settings | one_page(layout.schema)):
        merge.execute()


def _table_rows(edits: DataFrame, entry: Entry, layout: Layout, *more: Column) -> DataFrame:
    """In two steps, so that Spark builds no struct only to take it apart."""
    rows = edits.select(
        "row.*",
        layout.key_text("key").alias("version_id"),
        "content_hash",
        "active_from",
        "active_to",
        F.expr(f"if(active_to = {day_sql(OPEN_END)}, 'current', 'historical') AS status"),
        day(to_date(entry.run_date)).alias("run_date"),
        F.lit(entry.run_id).alias("run_id"),
        F.lit(entry.source_file).cast("string").alias("source_file"),
        F.timestamp_micros(F.lit(entry.loaded_at)).alias("updated_at"),
        *more,
    )
    return rows.withColumn("version_id", version_id("version_id"))
