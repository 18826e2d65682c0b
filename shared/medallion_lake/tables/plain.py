"""Writes plain tables, which have no history and hold one snapshot at a time."""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

from delta import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError, Skipped
from medallion_lake.session import pinned_on_disk, with_settings
from medallion_lake.tables.columns import drop_constraints, quote_name, require_storable, without_timestamp_ntz
from medallion_lake.tables.description import create_with_description
from medallion_lake.tables.gold import create_gold, holds_history, prepare_for_merge
from medallion_lake.tables.layout import one_page
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.row_text import row_text
from medallion_lake.tables.writer import commit, next_entry, open_for_write, record


@dataclass(frozen=True)
class PlainWriteResult:
    rows: int
    version: int
    data_changed: bool
    schema_changed: bool


def overwrite_table(
    spark: SparkSession,
    rows: DataFrame,
    path: str,
    load: Entry,
    whole_days: bool = False,
    unchanged_fingerprint: dict[str, Any] | None = None,
) -> PlainWriteResult:
    """
    Replaces the table's rows and schema. See `next_entry` for `whole_days`.

    With `unchanged_fingerprint`, the rows are first compared with the table. If they are equal, the load is only
    recorded, with that fingerprint.
    """
    require_storable(rows.schema)
    rows = without_timestamp_ntz(rows)
    with open_for_write(spark, path) as load_log:
        schema_changed = not _has_schema(load_log, rows)
        if unchanged_fingerprint and load_log.table and not schema_changed:
            rows = pinned_on_disk(rows)
            total, checksum = _count_and_checksum(rows)
            if (total, checksum) == _count_and_checksum(load_log.table.toDF()):
                load = replace(load, fingerprint=unchanged_fingerprint, counts={"rows": total})
                version = record(load_log, next_entry(load_log, load, whole_days))
                return PlainWriteResult(total, version, data_changed=False, schema_changed=False)
        writer = rows.write.format("delta").mode("overwrite").option("overwriteSchema", "true")
        create = None if load_log.table else create_with_description(rows, path)
        version = commit(spark, load_log, next_entry(load_log, load, whole_days), create or partial(writer.save, path))
    metrics = load_log.delta_log.commit(version).get("operationMetrics", {}) if version > load_log.version else {}
    return PlainWriteResult(
        int(metrics.get("numOutputRows", 0)), version, data_changed=True, schema_changed=schema_changed
    )


def merge_table(
    spark: SparkSession,
    rows: DataFrame,
    path: str,
    load: Entry,
    deletion_vectors: bool,
    whole_days: bool = False,
    unchanged_fingerprint: dict[str, Any] | None = None,
) -> PlainWriteResult:
    """
    Makes the table equal to `rows`, including any duplicates. Only the rows that differ are written. If there are none,
    `unchanged_fingerprint` replaces the load's fingerprint.
    """
    require_storable(rows.schema)
    with open_for_write(spark, path) as load_log:
        require_no_history(load_log, path)
        require_no_later_date(load_log, load.run_date, whole_days)
        rows = drop_constraints(rows).localCheckpoint()
        total = rows.count()
        load_log = prepare_for_merge(load_log, path, T.StructType(), partitions=())
        entry = next_entry(load_log, replace(load, counts={"rows": total}), whole_days)
        if load_log.table and _has_schema(load_log, rows):
            edits = _compute_edits(load_log.table.toDF(), rows).localCheckpoint()
            changed = not edits.isEmpty()
            if not changed and unchanged_fingerprint:
                entry = replace(entry, fingerprint=unchanged_fingerprint)
            version = commit(spark, load_log, entry, partial(_merge, load_log.table, edits) if changed else None)
            return PlainWriteResult(total, version, data_changed=changed, schema_changed=False)
        # A MERGE can neither drop a column nor change its type.
        properties = load_log.table.detail().collect()[0]["properties"] if load_log.table else {}
        write = partial(create_gold, rows, path, deletion_vectors, kept_properties=properties)
        return PlainWriteResult(total, commit(spark, load_log, entry, write), data_changed=True, schema_changed=True)


def require_no_history(load_log: LoadLog, path: str) -> None:
    if holds_history(load_log):
        raise LakeError(f"{path} holds history. Put temporal_config back, or give the plain table a new name.")


def require_no_later_date(load_log: LoadLog, date: str, whole_days: bool) -> None:
    if load_log.last and date < (load_log.last.run_date[:10] if whole_days else load_log.last.run_date):
        raise Skipped(
            f"The table holds the data of {load_log.last.run_date}, and a table without history never goes back "
            "in time.",
            is_out_of_order=True,
        )


def _count_and_checksum(rows: DataFrame) -> tuple[int, Decimal | None]:
    """The checksum ignores the order of the rows, and `meta_run_id`, which differs in every load of bronze."""
    compared = [field for field in rows.schema if field.name != "meta_run_id"]
    row_hash = f"cast(xxhash64({row_text(compared)}) AS decimal(20))" if compared else "0"
    total, checksum = rows.selectExpr("count(*)", f"sum({row_hash})").collect()[0]
    return total, checksum


def _has_schema(load_log: LoadLog, rows: DataFrame) -> bool:
    return load_log.table is not None and load_log.table.toDF().dtypes == rows.dtypes


def _compute_edits(stored: DataFrame, wanted: DataFrame) -> DataFrame:
    """
    Returns the edits for each row that is stored a different number of times than it is wanted: one edit that deletes
    all stored copies, and one insert for each wanted copy. An insert has a NULL `text`, so it matches no row.
    """

    def with_text(frame: DataFrame, copies: int) -> DataFrame:
        text = F.expr(f"{row_text(frame.schema)} AS text")
        return frame.select(text, F.struct("*").alias("row"), F.lit(copies).alias("copies"))

    # "copies" counts the wanted copies of a row, and "both" counts the stored and the wanted copies together.
    counted = (
        with_text(stored, copies=0)
        .union(with_text(wanted, copies=1))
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
        .whenNotMatchedInsert(
            "__edit.text IS NULL", {quote_name(name): f"__edit.row.{quote_name(name)}" for name in schema.names}
        )
    )
    with with_settings(edits.sparkSession, one_page(schema)):
        merge.execute()
