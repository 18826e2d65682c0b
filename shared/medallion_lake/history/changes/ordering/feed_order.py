"""Gives a feed's changes the database's order and matching times. The DataFrames come from `timeline.pack_changes`."""

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from medallion_lake.history.changes.ordering.arrival_order import LoggedChange
from medallion_lake.history.changes.ordering.log_order import sort_by_log
from medallion_lake.history.changes.ordering.position import POSITION_COLUMN, SEPARATOR, parse_position

_ORDERING_INPUT = (
    f"struct(__order.{POSITION_COLUMN} AS position, unix_micros(__at) AS micros, __kind AS kind, fingerprint)"
)
_ORDERING_TYPE = """array<struct<change_info: struct<position: string, micros: long, kind: string, fingerprint: string>,
    ordinal: int, micros: long, is_uncertain: boolean>>"""


def apply_feed_order(changes: DataFrame, feed: str | None) -> DataFrame:
    """
    Returns the changes with `__at` and `__order` corrected for the feed, and with `is_uncertain` added.

    `feed` is None unless the changes are ordered by the feed's own time and position.
    """
    if feed == "debezium":
        return _apply_debezium_order(changes)
    if feed == "dms":
        changes = _apply_dms_order(changes)
    return changes.withColumn("is_uncertain", F.lit(False))


def log_coordinates(changes: DataFrame) -> Column:
    """
    Returns each change's log coordinates, or `__order` itself if the changes have no feed position.

    Unlike the full position, the coordinates are equal for all messages from one point in the log, and for their
    duplicates.
    """
    if POSITION_COLUMN not in changes.select("__order.*").columns:
        return F.col("__order")
    coordinates = F.substring_index(f"__order.{POSITION_COLUMN}", SEPARATOR, 1)
    return F.when(coordinates != "", coordinates)


def _apply_debezium_order(changes: DataFrame) -> DataFrame:
    """Orders each key's changes in a UDF. The UDF skips keys with one change, and seeds, which have no position."""
    changes = changes.withColumn("change_info", F.expr(_ORDERING_INPUT))
    by_key = changes.filter("__order IS NOT NULL").groupBy("key").agg(F.collect_set("change_info").alias("key_changes"))
    # The UDF is marked nondeterministic so that Spark calls it only once for each key.
    order_udf = F.udf(_order_key_changes, _ORDERING_TYPE).asNondeterministic()
    ordering = by_key.filter("size(key_changes) > 1").select("key", order_udf("key_changes").alias("ordering"))
    joined = changes.join(ordering.select("key", F.inline("ordering")), ["key", "change_info"], "left")
    columns = {
        "__at": F.coalesce(F.timestamp_micros("micros"), "__at"),
        "__order": F.expr(
            f"if(__order IS NULL, NULL, struct(coalesce(ordinal, 0) AS ordinal, __order.{POSITION_COLUMN}))"
        ),
        "is_uncertain": F.coalesce("is_uncertain", F.lit(False)),
    }
    return joined.filter("coalesce(ordinal, 0) >= 0").withColumns(columns).drop("change_info", "ordinal", "micros")


def _order_key_changes(key_changes: list[Row]) -> list[tuple[Row, int, int, bool]]:
    """Returns each change with its ordinal (-1 for a duplicate), its adjusted time and its `is_uncertain` flag."""
    changes = [LoggedChange(parse_position(row.position), row.micros, row.kind, row.fingerprint) for row in key_changes]
    ordinals = {change: ordinal for ordinal, change in enumerate(sort_by_log(changes))}
    return [
        (change_info, ordinals.get(change, -1), change.micros, change.is_uncertain)
        for change_info, change in zip(key_changes, changes, strict=True)
    ]


def _apply_dms_order(changes: DataFrame) -> DataFrame:
    """
    Adjusts the times of DMS changes, so that time orders changes across files and line order holds within a file.

    A change that was committed during the full load sorts after the full load's row, because that row may have been
    read at any moment of the load.
    """
    position = f"__order.{POSITION_COLUMN}"
    in_file = f"OVER (PARTITION BY key, substring_index({position}, ' ', 2) ORDER BY {position})"
    full_load_time = "max(if(__kind = 'read', __at, NULL)) OVER (PARTITION BY key)"
    change_time = f"if(__order IS NULL OR __kind = 'read', __at, greatest(max(__at) {in_file}, {full_load_time}))"
    return changes.withColumn("__at", F.expr(change_time))
