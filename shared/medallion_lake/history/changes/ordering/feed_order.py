"""Gives a feed's changes the times and the order of the database. The frames have the columns of `timeline.packed`."""

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from medallion_lake.history.changes.ordering.arrival_order import Change
from medallion_lake.history.changes.ordering.log_order import in_log_order
from medallion_lake.history.changes.ordering.position import POSITION, SEPARATOR, parse_position

_FACTS = f"struct(__order.{POSITION} AS position, unix_micros(__at) AS micros, __kind AS kind, print)"
_VERDICTS = """array<struct<facts: struct<position: string, micros: long, kind: string, print: string>,
    turn: int, micros: long, is_doubtful: boolean>>"""


def in_feed_order(changes: DataFrame, feed: str | None) -> DataFrame:
    """Adds `is_doubtful`. `feed` is None unless the feed's own time and position order the changes."""
    if feed == "debezium":
        return _in_debezium_order(changes)
    changes = _in_dms_order(changes) if feed == "dms" else changes
    return changes.withColumn("is_doubtful", F.lit(False))


def place_in_log(changes: DataFrame) -> Column:
    """Returns `__order` without what differs between the messages of one place in a log, or between their copies."""
    if POSITION not in changes.select("__order.*").columns:
        return F.col("__order")
    place = F.substring_index(f"__order.{POSITION}", SEPARATOR, 1)
    return F.when(place != "", place)


def _in_debezium_order(changes: DataFrame) -> DataFrame:
    """A key with one change needs no ordering, and seeds have no position."""
    changes = changes.withColumn("facts", F.expr(_FACTS))
    of_keys = changes.filter("__order IS NOT NULL").groupBy("key").agg(F.collect_set("facts").alias("every"))
    # Marked so that Spark calls it once for each key.
    judge = F.udf(_verdicts, _VERDICTS).asNondeterministic()
    verdicts = of_keys.filter("size(every) > 1").select("key", judge("every").alias("verdicts"))
    joined = changes.join(verdicts.select("key", F.inline("verdicts")), ["key", "facts"], "left")
    columns = {
        "__at": F.coalesce(F.timestamp_micros("micros"), "__at"),
        "__order": F.expr(f"if(__order IS NULL, NULL, struct(coalesce(turn, 0) AS turn, __order.{POSITION}))"),
        "is_doubtful": F.coalesce("is_doubtful", F.lit(False)),
    }
    return joined.filter("coalesce(turn, 0) >= 0").withColumns(columns).drop("facts", "turn", "micros")


def _verdicts(every: list[Row]) -> list[tuple[Row, int, int, bool]]:
    """Returns each change's turn, which is -1 for a copy, and its time."""
    changes = [Change(parse_position(it.position), it.micros, it.kind, it.print) for it in every]
    turns = {change: turn for turn, change in enumerate(in_log_order(changes))}
    return [(facts, turns.get(it, -1), it.micros, it.is_doubtful) for facts, it in zip(every, changes, strict=True)]


def _in_dms_order(changes: DataFrame) -> DataFrame:
    """
    Times order the changes of different files, and lines those of one file. A change that was committed during the full
    load comes after it, since the loaded row may be from any moment of that load.
    """
    position = f"__order.{POSITION}"
    in_file = f"OVER (PARTITION BY key, substring_index({position}, ' ', 2) ORDER BY {position})"
    loaded = "max(if(__kind = 'read', __at, NULL)) OVER (PARTITION BY key)"
    at = f"if(__order IS NULL OR __kind = 'read', __at, greatest(max(__at) {in_file}, {loaded}))"
    return changes.withColumn("__at", F.expr(at))
