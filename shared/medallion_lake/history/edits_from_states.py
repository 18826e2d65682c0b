"""
Turns the states of each key into versions, and compares those versions with the stored versions to find the edits.

A state gives a key's values from the moment `start` until the key's next state. Backfills and change loads both produce
states, with these columns:

- `key` and `start`.
- `new_state.hash`: the hash of the tracked values, or NULL while the key is absent.
- `new_state.untracked`: the hash of the untracked values.
- `begins`: whether the state begins a new version or a gap, instead of continuing the previous state.

For example, for one key:

    start  new_state.hash  begins      version
    -----  --------------  ------      ----------------
    Jan 1  a               true
    Jan 3  a               false   ->  a  Jan 1 - Jan 4
    Jan 5  b               true    ->  b  Jan 5 - Jan 7
    Jan 8  NULL            true

The new versions are then matched with the stored versions by `active_from`:

    stored version    new version           action
    ----------------  ----------------      ------
    a  Jan 1 - Jan 5  a  Jan 1 - Jan 4  ->  update
                      b  Jan 5 - Jan 7  ->  insert
    c  Jan 6 - open                     ->  delete
"""

from pyspark.sql import DataFrame

from medallion_lake.history.grain import Grain

STATE_WINDOW = "OVER (PARTITION BY key ORDER BY start)"


def versions_from_states(states: DataFrame, grain: Grain) -> DataFrame:
    """Returns one row for each version. A version that spans several states takes the values of its last state."""
    ranges = states.selectExpr(
        *("key", "new_state", f"max(if(begins, start, NULL)) {STATE_WINDOW} AS active_from"),
        f"coalesce({grain.shift_sql(f'lead(start) {STATE_WINDOW}', -1)}, {grain.open_end}) AS active_to",
        f"lead(begins, 1, true) {STATE_WINDOW} AS ends",
    )
    return ranges.filter("ends AND new_state.hash IS NOT NULL").drop("ends")


def edits_from_states(states: DataFrame, versions: DataFrame, grain: Grain) -> DataFrame:
    """
    Returns the edits that turn the stored `versions` into the versions that `states` describes.

    `versions` must have its hashes in the struct column `state`. The result has the columns of `Edits.rows` except
    `row`. It also has `new_state`, and `stored_to`, which is the stored version's `active_to`.
    """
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
