"""Gives a feed's changes the times and the order of the database. The frames have the columns of `timeline.packed`."""

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from medallion_lake.history.changes.ordering.arrival_order import LoggedChange
from medallion_lake.history.changes.ordering.log_order import sort_by_log
from medallion_lake.history.changes.ordering.position import POSITION, SEPARATOR, parse_position

_ORDERING_INPUT = f"struct(__order.{POSITION} AS position, unix_micros(__at) AS micros, __kind AS kind, fingerprint)"
_ORDERING_TYPE = """array<struct<change_info: struct<position: string, micros: long, kind: string, fingerprint: string>,
    ordinal: int, micros: long, is_uncertain: boolean>>"""


def apply_feed_order(changes: DataFrame, feed: str | None) -> DataFrame:
    """Adds `is_uncertain`. `feed` is None unless the feed's own time and position order the changes."""
    if feed == "debezium":
        return _apply_debezium_order(changes)
    changes = _apply_dms_order(changes) if feed == "dms" else changes
    return changes.withColumn("is_uncertain", F.lit(False))


def log_coordinates(changes: DataFrame) -> Column:
    """Returns `__order` without what differs between the messages of one coordinates in a log, or between their copies."""
    if POSITION not in changes.select("__order.*").columns:
        return F.col("__order")
    coordinates = F.substring_index(f"__order.{POSITION}", SEPARATOR, 1)
    return F.when(coordinates != "", coordinates)


def _apply_debezium_order(changes: DataFrame) -> DataFrame:
    """A key with one change needs no ordering, and seeds have no position."""
    changes = changes.withColumn("change_info", F.expr(_ORDERING_INPUT))
    by_key = changes.filter("__order IS NOT NULL").groupBy("key").agg(F.collect_set("change_info").alias("key_changes"))
    # Marked so that Spark calls it once for each key.
    order_udf = F.udf(_order_key_changes, _ORDERING_TYPE).asNondeterministic()
    ordering = by_key.filter("size(key_changes) > 1").select("key", order_udf("key_changes").alias("ordering"))
    joined = changes.join(ordering.select("key", F.inline("ordering")), ["key", "change_info"], "left")
    columns = {
        "__at": F.coalesce(F.timestamp_micros("micros"), "__at"),
        "__order": F.expr(f"if(__order IS NULL, NULL, struct(coalesce(ordinal, 0) AS ordinal, __order.{POSITION}))"),
        "is_uncertain": F.coalesce("is_uncertain", F.lit(False)),
    }
    return joined.filter("coalesce(ordinal, 0) >= 0").withColumns(columns).drop("change_info", "ordinal", "micros")


def _order_key_changes(key_changes: list[Row]) -> list[tuple[Row, int, int, bool]]:
    """Returns each change's ordinal, which is -1 for a copy, and its time."""
    changes = [LoggedChange(parse_position(it.position), it.micros, it.kind, it.fingerprint) for it in key_changes]
    ordinals = {change: ordinal for ordinal, change in enumerate(sort_by_log(changes))}
    return [
        (change_info, ordinals.get(it, -1), it.micros, it.is_uncertain)
        for change_info, it in zip(key_changes, changes, strict=True)
    ]


def _apply_dms_order(changes: DataFrame) -> DataFrame:
    """
    Times order the changes of different files, and lines those of one file. A change that was committed during the full
    load comes after it, since the loaded row may be from any moment of that load.
    """
    position = f"__order.{POSITION}"
    in_file = f"OVER (PARTITION BY key, substring_index({position}, ' ', 2) ORDER BY {position})"
    full_load_time = "max(if(__kind = 'read', __at, NULL)) OVER (PARTITION BY key)"
    change_time = f"if(__order IS NULL OR __kind = 'read', __at, greatest(max(__at) {in_file}, {full_load_time}))"
    return changes.withColumn("__at", F.expr(change_time))
