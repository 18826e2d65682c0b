"""Defines the errors and warnings for a batch of changes. The DataFrames come from `timeline.pack_changes`."""

import datetime as dt
from enum import Enum

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, format_count
from medallion_lake.history.changes.ordering.feed_order import log_coordinates
from medallion_lake.history.changes.seeds import IS_SEED
from medallion_lake.history.grain import TIMESTAMP, format_millis
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.explain import describe_key, display_values

_MAX_EXAMPLE_KEYS = 5
# A source's clock may run a little ahead of this machine's clock.
_CLOCK_SKEW = dt.timedelta(minutes=15)
_REBUILD_ADVICE = "Undo that edit, or run lake rebuild to apply it to the earlier changes too."


class Reread(Enum):
    """Says whether a batch rereads a whole stream, and so may repeat changes that the history already has."""

    NO = "no"
    SAME_CODE = "the stream's own transform is unchanged"
    NEW_CODE = "the stream was made again by another transform"


def is_future(schema: HistorySchema) -> str:
    """Returns a SQL condition for the changes that would begin a version in the future."""
    now = dt.datetime.now(dt.timezone.utc) + _CLOCK_SKEW
    return f"__at >= {TIMESTAMP.sql(schema.grain.truncate(now, 1))}"


def require_same_past(earlier: DataFrame, incoming: DataFrame, schema: HistorySchema, reread: Reread) -> None:
    """
    Refuses a reread stream in which some of the changes received earlier have been replaced by different changes.

    A stream that has only lost its oldest changes, or only gained changes, is accepted.
    """
    earlier = earlier.filter(f"NOT {IS_SEED}")
    missing, added = _subtract(earlier, incoming), _subtract(incoming, earlier)
    count, last_missing = missing.agg(F.count("*"), F.max(F.unix_micros("__at"))).collect()[0]
    if not count:
        return
    if reread == Reread.SAME_CODE:
        added = added.filter(F.unix_micros("__at") <= last_missing)
    if not added.isEmpty():
        raise LakeError(
            f"The input stream was read again from the start, and {format_count(count, 'change')} that the history has "
            f"received earlier now {'differs' if count == 1 else 'differ'} "
            f"({_describe_keys(missing, schema)}). Old and new "
            "values would be mixed, so nothing was written.\n"
            f"  A transform or one of its inputs has changed. {_REBUILD_ADVICE}"
        )


def require_same_values(earlier: DataFrame, incoming: DataFrame, schema: HistorySchema) -> None:
    """Refuses a file that was loaded before, if any of its changes has different values this time."""

    def positions(rows: DataFrame) -> DataFrame:
        return rows.select("key", F.struct("key", "__at", "__order").alias("position"))

    changed = positions(_subtract(incoming, earlier)).join(
        positions(earlier.filter(f"NOT {IS_SEED}")), "position", "semi"
    )
    if not changed.isEmpty():
        raise LakeError(
            f"The history has received this file before, with other values ({_describe_keys(changed, schema)}). "
            "Old and new values would be mixed, so nothing was written.\n"
            f"  A transform or the config has changed. {_REBUILD_ADVICE}"
        )


def tie_warning(tied: DataFrame, count: int, schema: HistorySchema) -> str:
    return (
        f"{format_count(count, 'change')} had the same key, time and order as another change, but different values "
        f"({_describe_keys(tied, schema)}). A hash of the values broke the tie. Add a column that distinguishes the "
        "changes to changes.order. If a transform was edited, run lake rebuild instead."
    )


def order_warnings(uncertain: DataFrame, schema: HistorySchema) -> list[str]:
    if not (count := uncertain.select("key").distinct().count()):
        return []
    return [
        f"The feed does not determine the order of the changes for {format_count(count, 'key')} "
        f"({_describe_keys(uncertain, schema)}), so the most likely order was used. Either the changes share one log "
        "position, or their positions disagree with their times, as happens when a log is reset. Compare those keys "
        "with the database. If they differ, read the table into a new dataset."
    ]


def future_warning(future: DataFrame, schema: HistorySchema) -> str:
    count, last = future.agg(F.count("*"), F.max(F.unix_millis("__at"))).collect()[0]
    return (
        f"{format_count(count, 'change')} {'is' if count == 1 else 'are'} dated in the future, up to "
        f"{format_millis(last)} ({_describe_keys(future, schema)}). Such a change remains its key's current row "
        "until a change with a later date arrives. If the dates are wrong, set max_days_ahead in temporal_config and "
        "run lake rebuild."
    )


def early_warning(early: DataFrame, count: int, last_snapshot: str, schema: HistorySchema) -> str:
    return (
        f"{format_count(count, 'change')} {'is' if count == 1 else 'are'} dated before the last snapshot, of "
        f"{last_snapshot} ({_describe_keys(early, schema)}). Such a change applies only until the date of the "
        "next snapshot."
    )


def describe_first_keys(rows: DataFrame, schema: HistorySchema) -> list[str]:
    first = rows.select("key").distinct().sort("key").limit(_MAX_EXAMPLE_KEYS)
    return [
        describe_key(schema, row[0])
        for row in first.select("key.*").select(display_values(schema.key, schema)).collect()
    ]


def _describe_keys(rows: DataFrame, schema: HistorySchema) -> str:
    return "; ".join(describe_first_keys(rows, schema))


def _subtract(changes: DataFrame, others: DataFrame) -> DataFrame:
    identity = F.struct("__at", log_coordinates(changes), "fingerprint").alias("identity")
    return changes.withColumn("identity", identity).join(others.select(identity), "identity", "anti")
