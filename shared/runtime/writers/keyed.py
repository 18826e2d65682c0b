"""Upserts a silver or gold batch by `key_columns`. Each row replaces the stored row of its key."""

from delta import DeltaTable
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import ARRIVAL_COLUMN
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import column, quote_name
from medallion_lake.tables.pii import mask_column
from medallion_lake.tables.row_text import row_text
from runtime.writers.row_order import ORDER_COLUMNS_HINT
from runtime.writers.upsert import merge_rows


def deduplicate_keys(rows: DataFrame, key: list[str], masked_columns: list[str]) -> DataFrame:
    """
    Returns one row per key, pinned on disk. The row that arrived last wins. If the order of arrival is unknown, all
    rows of a key must be equal.
    """
    data = rows.drop(ARRIVAL_COLUMN)
    if missing := [name for name in key if name.lower() not in map(str.lower, data.columns)]:
        raise LakeError(
            f'key_columns names "{missing[0]}", which is not a column. Choose from: {", ".join(data.columns)}.'
        )
    has_order = ARRIVAL_COLUMN in rows.columns
    rank = F.col(ARRIVAL_COLUMN) if has_order else F.md5(F.expr(row_text(data.schema)))
    ranked = rows.select(F.struct(*map(column, data.columns)).alias("row"), rank.alias("rank"))
    groups = ranked.groupBy(*(F.col("row")[name] for name in key))
    latest = pinned_on_disk(
        groups.agg(F.max_by("row", "rank").alias("__row"), F.expr("min(rank) != max(rank) AS __differ"))
    )
    key_json = F.to_json(F.struct(*(mask_column(name, masked_columns) for name in key)))
    if not has_order and (conflicts := latest.filter("__differ").select("__row.*").select(key_json).take(3)):
        raise LakeError(
            f"A key occurs more than once with different values, so nothing was written: "
            f"{', '.join(row[0] for row in conflicts)}\n"
            f"  Make key_columns unique. Or, to let a stream's later row win, select its {ORDER_COLUMNS_HINT}."
        )
    return latest.select("__row.*")


def without_keys(stored: DataFrame, rows: DataFrame, key: list[str]) -> DataFrame:
    """Returns the stored rows whose keys are not in `rows`."""
    return stored.alias("old").join(rows.alias("new"), F.expr(_same_key(key)), "anti") if key else stored


def upsert_changed_rows(rows: DataFrame, key: list[str], table: DeltaTable) -> None:
    """Leaves a stored row untouched if it equals the new row, unless the batch adds a column."""
    has_no_new_columns = set(map(str.lower, rows.columns)) <= set(map(str.lower, table.toDF().columns))
    stored = [field for field in table.toDF().schema if field.name.lower() in map(str.lower, rows.columns)]
    differs = f"{row_text(stored, 'old')} != {row_text(rows.schema, 'new')}" if has_no_new_columns else "true"
    merge_rows(table, rows, rows.schema, same_key=_same_key(key), replace_when=differs)


def _same_key(key: list[str]) -> str:
    return " AND ".join(f"old.{quote_name(name)} <=> new.{quote_name(name)}" for name in key)
