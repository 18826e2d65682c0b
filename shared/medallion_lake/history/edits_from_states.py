"""From what each key is to be from some moments on, to the edits that make its stored versions say so."""

from pyspark.sql import DataFrame

from medallion_lake.history.grain import Grain

STATE_WINDOW = "OVER (PARTITION BY key ORDER BY start)"


def versions_from_states(states: DataFrame, grain: Grain) -> DataFrame:
    """
    A piece says what its `key` is `new_state` from a `start` on, and whether a version `begins` there. `new_state` has a `hash`,
    which is NULL where the key is absent, and that of the `untracked` values. A version is as its last piece.
    """
    ranges = states.selectExpr(
        *("key", "new_state", f"max(if(begins, start, NULL)) {STATE_WINDOW} AS active_from"),
        f"coalesce({grain.shift_sql(f'lead(start) {STATE_WINDOW}', -1)}, {grain.open_end}) AS active_to",
        f"lead(begins, 1, true) {STATE_WINDOW} AS ends",
    )
    return ranges.filter("ends AND new_state.hash IS NOT NULL").drop("ends")


def edits_from_states(states: DataFrame, versions: DataFrame, grain: Grain) -> DataFrame:
    """The stored `versions` have their hashes in `state`. Gives the columns of `Edits` but `row`, and `stored_to`."""
    stored = versions.selectExpr("key", "active_from", "active_to AS stored_to", "state AS stored")
    is_same = "new_state.hash <=> stored.hash"
    actions = f"""explode(array_compact(array(
        if(stored IS NOT NULL AND NOT {is_same}, 'delete', NULL),
        if(new_state IS NOT NULL AND NOT {is_same}, 'insert', NULL),
        if({is_same} AND (active_to != stored_to OR new_state.untracked != stored.untracked), 'update', NULL)
    ))) AS action"""
    return (
        versions_from_states(states, grain)
        .join(stored, ["key", "active_from"], "full")
        .selectExpr(
            *("key", "active_from", "coalesce(active_to, stored_to) AS active_to", "stored_to"),
            *("new_state.hash AS content_hash", "new_state", actions),
        )
    )
