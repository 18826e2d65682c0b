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
    `kind` of change, `leads` on one of its rows, and `spans`: the edits that each row gives. With untracked columns,
    every row must have its values and their `untracked_hash`.
    """
    first, next_load = period.ends[0], period.grain.sql(period.next_load)
    by_key = "PARTITION BY key ORDER BY active_from NULLS FIRST"
    whole_key = f"OVER ({by_key} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING)"
    is_given, is_in_force = "active_from IS NULL", f"{first} BETWEEN active_from AND active_to"
    is_after = f"active_to >= {next_load}"

    def of_version(when: str, name: str = "content_hash", pick: str = "max") -> str:
        return f"{pick}(if({when}, {name}, NULL)) {whole_key}"

    conflicts, is_stale, row = f"{of_version(is_given)} != {of_version(is_given, pick='min')}", "false", "row"
    if has_untracked:
        untracked = of_version(is_given, "untracked_hash")
        conflicts += f" OR {untracked} != {of_version(is_given, 'untracked_hash', 'min')}"
        is_stale = "false" if period.next_load else f"{untracked} != {of_version(is_in_force, 'untracked_hash')}"
        # Equal versions that become one have the untracked values of the latest.
        latest = f"first(if({is_after if period.next_load else is_given}, row, NULL), true) {whole_key}"
        joins = f"{of_version(is_after)} = {of_version(is_given)}" if period.next_load else "true"
        row = f"if(content_hash = {of_version(is_given)} AND {joins} AND NOT ({conflicts}), {latest}, row)"
    compared = versions.selectExpr(
        *("key", f"{row} AS row", "content_hash", "print", "active_from", "active_to"),
        f"{of_version(is_given)} AS given_hash",
        f"{conflicts} AS conflicts",
        f"{is_stale} AS is_stale",
        f"{of_version(is_in_force)} AS stored_hash",
        f"{of_version(f'active_from < {first}')} AS before_hash",
        f"{of_version(is_after)} AS after_hash",
        f"{of_version(is_after, 'active_to')} AS after_end",
        # Identical rows of the snapshot collapse into the first.
        f"row_number() OVER ({by_key}) = 1 AS leads",
    )
    kind = """CASE WHEN conflicts THEN 'conflicting'
        WHEN given_hash = stored_hash THEN if(is_stale, 'refreshed', 'unchanged')
        WHEN given_hash != stored_hash THEN 'changed'
        WHEN given_hash IS NOT NULL THEN 'new' WHEN stored_hash IS NOT NULL THEN 'expired' END AS kind"""
    spans = f"""CASE WHEN NOT given_hash <=> stored_hash THEN {_spans(period)}
        WHEN is_stale AND {is_in_force} THEN array({_span("update")}) END AS spans"""
    return compared.selectExpr("key", "row", "content_hash", "print", f"{is_given} AS is_given", "leads", kind, spans)


def _span(action: str, active_from: str = "active_from", active_to: str = "active_to") -> str:
    return f"named_struct('action', '{action}', 'active_from', {active_from}, 'active_to', {active_to})"


def _spans(period: Period) -> str:
    """What becomes of each version: up to two edits, each an action with its dates."""
    (first, last), next_load = period.ends, period.grain.sql(period.next_load)
    given_end = f"if(after_hash = given_hash, after_end, {last})"
    # The version before the period either runs on through it or ends ahead of it.
    new_end = f"if(content_hash = given_hash, {given_end}, {period.grain.shifted(first, -1)})"
    # An earlier load of this date is replaced, and an equal version after the period is absorbed.
    is_replaced = f"active_from = {first} OR (active_from = {next_load} AND content_hash = given_hash)"
    own = f"""CASE
        WHEN leads AND active_from IS NULL AND NOT before_hash <=> given_hash THEN {_span("insert", first, given_end)}
        WHEN active_from < {first} AND {new_end} != active_to THEN {_span("update", active_to=new_end)}
        WHEN {is_replaced} THEN {_span("delete")} END"""
    # A version that the period interrupts resumes after it.
    resumed = f"if(active_from <= {first} AND active_to >= {next_load}, {_span('insert', next_load)}, NULL)"
    return f"array_compact(array({own}, {resumed}))"
