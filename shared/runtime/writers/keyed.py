"""A batch of silver or gold with `key_columns`: each row replaces that of its key, and other keys stay."""

from delta import DeltaTable
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import ARRIVAL
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import column, quoted
from medallion_lake.tables.pii import masked
from medallion_lake.tables.row_text import row_text
from runtime.writers.row_order import ORDER_COLUMNS_HINT
from runtime.writers.upsert import merge_rows


def deduplicate_keys(rows: DataFrame, key: list[str], personal: list[str]) -> DataFrame:
    """Pinned. The last to arrive counts. Where that is not known, a key's rows must be equal."""
    own = rows.drop(ARRIVAL)
    if missing := [name for name in key if name.lower() not in map(str.lower, own.columns)]:
        raise LakeError(
            f'key_columns names "{missing[0]}", which is not a column. Choose from: {", ".join(own.columns)}.'
        )
    turn = F.col(ARRIVAL) if ARRIVAL in rows.columns else F.md5(F.expr(row_text(own.schema)))
    grouped = rows.select(F.struct(*map(column, own.columns)).alias("row"), turn.alias("turn"))
    groups = grouped.groupBy(*(F.col("row")[name] for name in key))
    last = pinned_on_disk(
        groups.agg(F.max_by("row", "turn").alias("__row"), F.expr("min(turn) != max(turn) AS __differ"))
    )
    shown = F.to_json(F.struct(*(masked(name, personal) for name in key)))
    if ARRIVAL not in rows.columns and (found := last.filter("__differ").select("__row.*").select(shown).take(3)):
        raise LakeError(
            f"A key occurs more than once with different values, so nothing was written: "
            f"{', '.join(it[0] for it in found)}\n"
            f"  Make key_columns unique. Or, for a stream's later row to win, select its {ORDER_COLUMNS_HINT}."
        )
    return last.select("__row.*")


def without_keys(stored: DataFrame, rows: DataFrame, key: list[str]) -> DataFrame:
    return stored.alias("old").join(rows.alias("new"), F.expr(_has_key(key)), "anti") if key else stored


def upsert_changed_rows(rows: DataFrame, key: list[str], table: DeltaTable) -> None:
    is_known = set(map(str.lower, rows.columns)) <= set(map(str.lower, table.toDF().columns))
    stored = [field for field in table.toDF().schema if field.name.lower() in map(str.lower, rows.columns)]
    differs = f"{row_text(stored, 'old')} != {row_text(rows.schema, 'new')}" if is_known else "true"
    merge_rows(table, rows, rows.schema, same_key=_has_key(key), replace_when=differs)


def _has_key(key: list[str]) -> str:
    return " AND ".join(f"old.{quoted(name)} <=> new.{quoted(name)}" for name in key)
