"""
Computes the edits that make a history show a snapshot from the load's date until the next loaded date.

Versions begin and end only at loaded dates, so at most three versions of a key matter: the versions in effect just
before the period, during the period and just after the period. One version may cover several of these times.

For example, Jan 1 and Jan 9 are loaded, and the snapshot of Jan 5 arrives late. The period is Jan 5 to Jan 8.

    key  stored versions    snapshot  edits              versions afterwards
    ---  -----------------  --------  -----------------  -------------------
    1    a  Jan 1 - open    b         update active_to   a  Jan 1 - Jan 4
                                      insert             b  Jan 5 - Jan 8
                                      insert             a  Jan 9 - open
    2    a  Jan 1 - Jan 8   b         update active_to   a  Jan 1 - Jan 4
         b  Jan 9 - open              delete
                                      insert             b  Jan 5 - open
    3    a  Jan 1 - Jan 8   (absent)  update active_to   a  Jan 1 - Jan 4
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame

from medallion_lake.history.period import Period


@dataclass(frozen=True)
class Edits:
    """The inserts, updates and deletes of versions that one commit makes."""

    rows: DataFrame
    """
    One row for each edit, materialized. `action` is insert, update or delete, and `row` holds the values. An update
    sets `active_to` and the untracked columns. Edits that create a table are all inserts, and may lack `action`.
    """
    only_deletes: bool
    key_hashes: list[int] | None
    """Spark's `hash` of each key that has an update or a delete, or None if there are too many edits to list."""
    reads_few_rows: bool = False
    """Whether the MERGE has to read only a small number of the table's rows."""


def plan_edits(versions: DataFrame, period: Period, has_untracked: bool) -> DataFrame:
    """
    Compares each key's snapshot rows with its stored versions, and returns every row with the edits that it causes.

    `versions` is the union of the snapshot's rows, whose `active_from` is NULL, and the stored versions that touch the
    period. If the history has untracked columns, every row must have its values and its `untracked_hash`.

    The result adds these columns:

    - `is_incoming`: whether the row comes from the snapshot.
    - `is_first_row`: true for exactly one row of each key.
    - `kind`: the key's kind of change, such as new or changed.
    - `row_edits`: an array of the row's edits.
    """
    first = period.ends[0]
    next_load = period.grain.sql(period.next_load)
    by_key = "PARTITION BY key ORDER BY active_from NULLS FIRST"
    whole_key = f"OVER ({by_key} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"
    is_incoming = "active_from IS NULL"
    is_in_effect = f"{first} BETWEEN active_from AND active_to"
    is_after = f"active_to >= {next_load}"

    def key_aggregate(condition: str, name: str = "content_hash", function: str = "max") -> str:
        return f"{function}(if({condition}, {name}, NULL)) {whole_key}"

    conflicts = f"{key_aggregate(is_incoming)} != {key_aggregate(is_incoming, function='min')}"
    # A version is stale if its tracked values are unchanged, but its untracked values need an update.
    is_stale = "false"
    row = "row"
    if has_untracked:
        untracked = key_aggregate(is_incoming, "untracked_hash")
        conflicts += f" OR {untracked} != {key_aggregate(is_incoming, 'untracked_hash', 'min')}"
        is_stale = "false" if period.next_load else f"{untracked} != {key_aggregate(is_in_effect, 'untracked_hash')}"
        # When equal versions are merged, the result takes the untracked values of the latest version.
        latest = f"first(if({is_after if period.next_load else is_incoming}, row, NULL), true) {whole_key}"
        joins_next = f"{key_aggregate(is_after)} = {key_aggregate(is_incoming)}" if period.next_load else "true"
        row = f"if(content_hash = {key_aggregate(is_incoming)} AND {joins_next} AND NOT ({conflicts}), {latest}, row)"
    compared = versions.selectExpr(
        *("key", f"{row} AS row", "content_hash", "fingerprint", "active_from", "active_to"),
        f"{key_aggregate(is_incoming)} AS incoming_hash",
        f"{conflicts} AS conflicts",
        f"{is_stale} AS is_stale",
        f"{key_aggregate(is_in_effect)} AS stored_hash",
        f"{key_aggregate(f'active_from < {first}')} AS before_hash",
        f"{key_aggregate(is_after)} AS after_hash",
        f"{key_aggregate(is_after, 'active_to')} AS after_end",
        # Only the first row is inserted, which removes the snapshot's exact duplicates.
        f"row_number() OVER ({by_key}) = 1 AS is_first_row",
    )
    kind = """CASE WHEN conflicts THEN 'conflicting'
        WHEN incoming_hash = stored_hash THEN if(is_stale, 'refreshed', 'unchanged')
        WHEN incoming_hash != stored_hash THEN 'changed'
        WHEN incoming_hash IS NOT NULL THEN 'new' WHEN stored_hash IS NOT NULL THEN 'expired' END AS kind"""
    row_edits = f"""CASE WHEN NOT incoming_hash <=> stored_hash THEN {_row_edits_sql(period)}
        WHEN is_stale AND {is_in_effect} THEN array({_edit_sql("update")}) END AS row_edits"""
    return compared.selectExpr(
        "key", "row", "content_hash", "fingerprint", f"{is_incoming} AS is_incoming", "is_first_row", kind, row_edits
    )


def _edit_sql(action: str, active_from: str = "active_from", active_to: str = "active_to") -> str:
    return f"named_struct('action', '{action}', 'active_from', {active_from}, 'active_to', {active_to})"


def _row_edits_sql(period: Period) -> str:
    """Returns SQL for the array of a row's edits. A row has at most two edits, and each is an action with dates."""
    first, last = period.ends
    next_load = period.grain.sql(period.next_load)
    incoming_end = f"if(after_hash = incoming_hash, after_end, {last})"
    # The version before the period is extended if it equals the snapshot's row. Otherwise it ends before the period.
    new_end = f"if(content_hash = incoming_hash, {incoming_end}, {period.grain.shift_sql(first, -1)})"
    # A version from an earlier load of this date is replaced. An equal version after the period is absorbed.
    is_replaced = f"active_from = {first} OR (active_from = {next_load} AND content_hash = incoming_hash)"
    main_edit = f"""CASE
        WHEN is_first_row AND active_from IS NULL AND NOT before_hash <=> incoming_hash
            THEN {_edit_sql("insert", first, incoming_end)}
        WHEN active_from < {first} AND {new_end} != active_to THEN {_edit_sql("update", active_to=new_end)}
        WHEN {is_replaced} THEN {_edit_sql("delete")} END"""
    # A version that the period interrupts resumes after it.
    resumed = f"if(active_from <= {first} AND active_to >= {next_load}, {_edit_sql('insert', next_load)}, NULL)"
    return f"array_compact(array({main_edit}, {resumed}))"
