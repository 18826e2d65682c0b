"""From what each key is to be from some moments on, to the edits that make its stored versions say so."""

from pyspark.sql import DataFrame

from medallion_lake.history.grain import Grain

IN_ORDER = "OVER (PARTITION BY key ORDER BY start)"


def versions_of(pieces: DataFrame, grain: Grain) -> DataFrame:
    """
    A piece says what its `key` is `now` from a `start` on, and whether a version `begins` there. `now` has a `hash`,
    which is NULL where the key is absent, and that of the `untracked` values. A version is as its last piece.
    """
    steps = pieces.selectExpr(
        *("key", "now", f"max(if(begins, start, NULL)) {IN_ORDER} AS active_from"),
        f"coalesce({grain.shifted(f'lead(start) {IN_ORDER}', -1)}, {grain.open_end}) AS active_to",
        f"lead(begins, 1, true) {IN_ORDER} AS ends",
    )
    return steps.filter("ends AND now.hash IS NOT NULL").drop("ends")


def differences(pieces: DataFrame, versions: DataFrame, grain: Grain) -> DataFrame:
    """The stored `versions` have their hashes in `step`. Gives the columns of `Edits` but `row`, and `stored_to`."""
    stored = versions.selectExpr("key", "active_from", "active_to AS stored_to", "step AS stored")
    is_same = "now.hash <=> stored.hash"
    actions = f"""explode(array_compact(array(
        if(stored IS NOT NULL AND NOT {is_same}, 'delete', NULL),
        if(now IS NOT NULL AND NOT {is_same}, 'insert', NULL),
        if({is_same} AND (active_to != stored_to OR now.untracked != stored.untracked), 'update', NULL)
    ))) AS action"""
    return (
        versions_of(pieces, grain)
        .join(stored, ["key", "active_from"], "full")
        .selectExpr(
            *("key", "active_from", "coalesce(active_to, stored_to) AS active_to", "stored_to"),
            *("now.hash AS content_hash", "now", actions),
        )
    )
