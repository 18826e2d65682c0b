"""
The edits that make the days from a load's date up to the next loaded date show its snapshot.

Versions begin and end only at loaded dates, so a key has at most three that matter: the one in force the day before
the period, the one in force during it, and the one in force the day after. Any two may be the same row.
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame

from medallion_lake.history.period import Period


@dataclass(frozen=True)
class Edits:
    rows: DataFrame
    """Pinned. `action` is insert, update (of `active_to` and the untracked columns) or delete. `row` has values."""
    only_deletes: bool
    key_hashes: list[int] | None
    """Spark's `hash` of each key that has an update or a delete, if they are few."""
    reads_few_rows: bool = False
    """Whether the part of the table that they are made in is small."""


def plan_edits(versions: DataFrame, period: Period, has_untracked: bool) -> DataFrame:
    """
    Takes keys' rows in the snapshot, which have no dates, and their stored versions around the period. Adds the key's
    `kind` of change, `is_first_row` on one of its rows, and `row_edits`: the edits that each row gives. With untracked columns,
    every row must have its values and their `untracked_hash`.
    """
    first, next_load = period.ends[0], period.grain.sql(period.next_load)
    by_key = "PARTITION BY key ORDER BY active_from NULLS FIRST"
    whole_key = f"OVER ({by_key} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"
    is_incoming, is_in_effect = "active_from IS NULL", f"{first} BETWEEN active_from AND active_to"
    is_after = f"active_to >= {next_load}"

    def key_aggregate(condition: str, name: str = "content_hash", function: str = "max") -> str:
        return f"{function}(if({condition}, {name}, NULL)) {whole_key}"

    conflicts, is_stale, row = (
        f"{key_aggregate(is_incoming)} != {key_aggregate(is_incoming, function='min')}",
        "false",
        "row",
    )
    if has_untracked:
        untracked = key_aggregate(is_incoming, "untracked_hash")
        conflicts += f" OR {untracked} != {key_aggregate(is_incoming, 'untracked_hash', 'min')}"
        is_stale = "false" if period.next_load else f"{untracked} != {key_aggregate(is_in_effect, 'untracked_hash')}"
        # Equal versions that become one have the untracked values of the latest.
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
        # Identical rows of the snapshot collapse into the first.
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
    """What becomes of each version: up to two edits, each an action with its dates."""
    (first, last), next_load = period.ends, period.grain.sql(period.next_load)
    incoming_end = f"if(after_hash = incoming_hash, after_end, {last})"
    # The version before the period either runs on through it or ends ahead of it.
    new_end = f"if(content_hash = incoming_hash, {incoming_end}, {period.grain.shift_sql(first, -1)})"
    # An earlier load of this date is replaced, and an equal version after the period is absorbed.
    is_replaced = f"active_from = {first} OR (active_from = {next_load} AND content_hash = incoming_hash)"
    main_edit = f"""CASE
        WHEN is_first_row AND active_from IS NULL AND NOT before_hash <=> incoming_hash THEN {_edit_sql("insert", first, incoming_end)}
        WHEN active_from < {first} AND {new_end} != active_to THEN {_edit_sql("update", active_to=new_end)}
        WHEN {is_replaced} THEN {_edit_sql("delete")} END"""
    # A version that the period interrupts resumes after it.
    resumed = f"if(active_from <= {first} AND active_to >= {next_load}, {_edit_sql('insert', next_load)}, NULL)"
    return f"array_compact(array({main_edit}, {resumed}))"
