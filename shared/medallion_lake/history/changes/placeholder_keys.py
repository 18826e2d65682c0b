"""
Detects PostgreSQL deletes whose key is a placeholder. The DataFrames come from `timeline.pack_changes`.

A delete carries only the columns of the table's replica identity, and Debezium fills the other NOT NULL columns with
the zero value of their type. With REPLICA IDENTITY USING INDEX, every delete therefore has the key 0, and real values
only in the index's columns.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.guards import describe_first_keys
from medallion_lake.history.changes.ordering.feed_order import log_coordinates
from medallion_lake.history.changes.ordering.position import POSITION_COLUMN
from medallion_lake.history.changes.timeline import REMOVES_KEY
from medallion_lake.history.schema import HistorySchema
from medallion_lake.tables.columns import quote_name

_ZERO = "^([0.:-]*|false|1970-01-01.*)$"
_MAX_EXAMINED_DELETES = 100
_FIX_ADVICE = (
    "Debezium sends such deletes for a table with REPLICA IDENTITY USING INDEX. Use that index's columns as the "
    "business_key and run lake rebuild, or set REPLICA IDENTITY to FULL or DEFAULT and read the table into a new "
    "dataset."
)


def check_deleted_keys(earlier: DataFrame, incoming: DataFrame, schema: HistorySchema, force: bool) -> list[str]:
    """Refuses a delete that has the values of another key's row. Returns a warning if the evidence is weaker."""
    values = [quote_name(field.name) for field in schema.values if isinstance(field.dataType, T.AtomicType)]
    if not values or POSITION_COLUMN not in incoming.select("__order.*").columns:
        return []
    is_zero = [f"NOT {_has_real_value(f'key.{quote_name(field.name)}')}" for field in schema.key]
    deletes = (
        incoming.filter("__kind = 'delete'")
        .filter(~log_coordinates(incoming).contains("/"))
        .filter(" OR ".join(is_zero))
    )
    deletes = deletes.filter(" OR ".join(_has_real_value(f"row.{name}") for name in values))
    if deletes.isEmpty():
        return []
    rows = earlier.union(incoming).filter(f"NOT {REMOVES_KEY}").selectExpr("key AS other_key", "row AS other")
    values_match = " AND ".join(
        f"(NOT {_has_real_value(f'row.{name}')} OR row.{name} <=> other.{name})" for name in values
    )
    # A key of several columns often has a real 0 in one of them.
    is_explained = f"key = other_key AND ({values_match} OR NOT ({' AND '.join(is_zero)}))"
    deletes = deletes.join(rows, F.expr(is_explained), "anti").limit(_MAX_EXAMINED_DELETES).localCheckpoint()
    if deletes.isEmpty():
        return []
    keys = "; ".join(describe_first_keys(deletes, schema))
    is_partial = " OR ".join(
        f"(NOT {_has_real_value(f'row.{name}')} AND {_has_real_value(f'other.{name}')})" for name in values
    )
    if (
        not force
        and not rows.join(F.broadcast(deletes), F.expr(f"{values_match} AND ({is_partial})"), "semi").isEmpty()
    ):
        raise LakeError(
            f"A delete names the key {keys}, but has the values of another row, so nothing was written.\n"
            f"  {_FIX_ADVICE}\n"
            "  If the row with that key really was deleted, use --force."
        )
    return [
        f"A delete names the key {keys}, but has values that this key never had. The delete may belong to another "
        f"row. {_FIX_ADVICE}"
    ]


def _has_real_value(value: str) -> str:
    """Returns SQL that is true if the value is neither NULL nor the zero value of its type."""
    return f"coalesce(string({value}) NOT RLIKE '{_ZERO}', false)"
