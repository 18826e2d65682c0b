"""Tables without history, which hold one snapshot at a time."""

from dataclasses import dataclass, replace
from functools import partial

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, Skipped
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import quoted, require_storable, unconstrained, without_timestamp_ntz
from medallion_lake.tables.description import described_creation
from medallion_lake.tables.gold import create_gold, holds_history, ready_for
from medallion_lake.tables.layout import one_page
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.row_text import row_text
from medallion_lake.tables.writer import commit, next_entry, writing


@dataclass(frozen=True)
class Written:
    rows: int
    version: int
    data_changed: bool
    schema_changed: bool


def overwrite_table(spark: SparkSession, rows: DataFrame, path: str, load: Entry, whole_days: bool = False) -> Written:
    """`whole_days` is as `next_entry` takes it."""
    require_storable(rows.schema)
    rows = without_timestamp_ntz(rows)
    with writing(spark, path) as record:
        schema_changed = not _has_schema(record, rows)
        writer = rows.write.format("delta").mode("overwrite").option("overwriteSchema", "true")
        create = None if record.table else described_creation(rows, path)
        version = commit(spark, record, next_entry(record, load, whole_days), create or partial(writer.save, path))
    metrics = record.log.commit(version).get("operationMetrics", {}) if version > record.version else {}
    return Written(int(metrics.get("numOutputRows", 0)), version, True, schema_changed)


def merge_table(
    spark: SparkSession, rows: DataFrame, path: str, load: Entry, deletion_vectors: bool, whole_days: bool = False
) -> Written:
    """Makes the table equal to the rows, repeated ones included, and touches only those that differ."""
    require_storable(rows.schema)
    with writing(spark, path) as record:
        require_no_history(record, path)
        if record.last and load.run_date < (record.last.run_date[:10] if whole_days else record.last.run_date):
            raise Skipped(f"It shows {record.last.run_date}, and a table without history never goes back in time.")
        rows = unconstrained(rows).localCheckpoint()
        total = rows.count()
        record = ready_for(record, path, T.StructType(), ())
        entry = next_entry(record, replace(load, counts={"rows": total}), whole_days)
        if record.table and _has_schema(record, rows):
            edits = _edits(record.table.toDF(), rows).localCheckpoint()
            changed = not edits.isEmpty()
            version = commit(spark, record, entry, partial(_merge, record.table, edits) if changed else None)
            return Written(total, version, changed, schema_changed=False)
        # A MERGE can neither drop a column nor change its type.
        kept = record.table.detail().collect()[0]["properties"] if record.table else {}
        write = partial(create_gold, rows, path, deletion_vectors, (), kept)
        return Written(total, commit(spark, record, entry, write), True, schema_changed=True)


def require_no_history(record: LoadRecord, path: str) -> None:
    if holds_history(record):
        raise LakeError(f"{path} holds history. Put temporal_config back, or give the plain table a new name.")


def _has_schema(record: LoadRecord, rows: DataFrame) -> bool:
    return record.table is not None and record.table.toDF().dtypes == rows.dtypes


def _edits(stored: DataFrame, wanted: DataFrame) -> DataFrame:
    """Where a row's number of copies is wrong: one edit that deletes them all, and one insert for each one wanted."""

    def tagged(frame: DataFrame, copies: int) -> DataFrame:
        text = F.expr(f"{row_text(frame.schema)} AS text")
        return frame.select(text, F.struct("*").alias("row"), F.lit(copies).alias("copies"))

    counted = (
        tagged(stored, 0)
        .union(tagged(wanted, 1))
        .groupBy("text")
        .agg(F.first("row").alias("row"), F.sum("copies").cast("int").alias("copies"), F.count("*").alias("both"))
        .filter("both != 2 * copies")
    )
    deletes = counted.filter("both > copies").select("text", "row")
    inserts = counted.select("row", F.explode(F.array_repeat(F.lit(None).cast("string"), "copies")).alias("text"))
    return deletes.unionByName(inserts)


def _merge(table: DeltaTable, edits: DataFrame) -> None:
    schema = table.toDF().schema
    merge = (
        table.alias("__stored")
        .merge(edits.alias("__edit"), f"{row_text(schema, '__stored')} = __edit.text")
        .whenMatchedDelete()
        .whenNotMatchedInsert("__edit.text IS NULL", {quoted(n): f"__edit.row.{quoted(n)}" for n in schema.names})
    )
    with with_settings(edits.sparkSession, one_page(schema)):
        merge.execute()
