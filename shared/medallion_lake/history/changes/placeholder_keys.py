"""
Finds PostgreSQL's deletes whose key is a placeholder. The frames have the columns of `timeline.packed`.

A delete has only the columns of the table's replica identity, and Debezium fills the other NOT NULL columns with their
type's zero. So with REPLICA IDENTITY USING INDEX, every delete names the key 0, and has the index's values.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.guards import first_keys
from medallion_lake.history.changes.ordering.feed_order import place_in_log
from medallion_lake.history.changes.ordering.position import POSITION
from medallion_lake.history.changes.timeline import ENDS
from medallion_lake.history.schema import Layout
from medallion_lake.tables.columns import quoted

_ZERO = "^([0.:-]*|false|1970-01-01.*)$"
_MOST_EXAMINED = 100
_FIX = (
    "Debezium sends such deletes for a table with REPLICA IDENTITY USING INDEX. Make that index's columns the "
    "business_key and run lake rebuild, or set REPLICA IDENTITY to FULL or DEFAULT and read the table into a new "
    "dataset."
)


def check_deleted_keys(earlier: DataFrame, given: DataFrame, layout: Layout, force: bool) -> list[str]:
    """Refuses a delete that has the values of another key's row. Returns a warning if that is only likely."""
    values = [quoted(it.name) for it in layout.values if isinstance(it.dataType, T.AtomicType)]
    if not values or POSITION not in given.select("__order.*").columns:
        return []
    is_zero = [f"NOT {_is_given(f'key.{quoted(it.name)}')}" for it in layout.key]
    deletes = given.filter("__kind = 'delete'").filter(~place_in_log(given).contains("/")).filter(" OR ".join(is_zero))
    deletes = deletes.filter(" OR ".join(_is_given(f"row.{name}") for name in values))
    if deletes.isEmpty():
        return []
    rows = earlier.union(given).filter(f"NOT {ENDS}").selectExpr("key AS other_key", "row AS other")
    fits = " AND ".join(f"(NOT {_is_given(f'row.{name}')} OR row.{name} <=> other.{name})" for name in values)
    # A key of several columns often has a real 0 in one of them.
    is_explained = f"key = other_key AND ({fits} OR NOT ({' AND '.join(is_zero)}))"
    deletes = deletes.join(rows, F.expr(is_explained), "anti").limit(_MOST_EXAMINED).localCheckpoint()
    if deletes.isEmpty():
        return []
    keys = "; ".join(first_keys(deletes, layout))
    is_partial = " OR ".join(f"(NOT {_is_given(f'row.{name}')} AND {_is_given(f'other.{name}')})" for name in values)
    if not force and not rows.join(F.broadcast(deletes), F.expr(f"{fits} AND ({is_partial})"), "semi").isEmpty():
        raise LakeError(
            f"A delete names the key {keys}, but has the values of another row, so nothing was written.\n  {_FIX}\n"
            "  If the row of that key really was deleted, use --force."
        )
    return [f"A delete names the key {keys}, but has values that this key never had. It may be another row's. {_FIX}"]


def _is_given(value: str) -> str:
    return f"coalesce(string({value}) NOT RLIKE '{_ZERO}', false)"
