"""
SCD type 2 history on a Delta table.

The history depends only on which snapshot was last given for each date, never on the order of loads or how often they
ran. A normal load, a rerun, a correction and a late snapshot are therefore one operation: make the days from this
date up to the next loaded date show this snapshot.
"""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.files import Folder
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.entries import Entry
from medallion_lake.tables.gold import ready_for
from medallion_lake.tables.writer import commit, next_entry, writing
from medallion_lake.temporal import explain, guards
from medallion_lake.temporal.diff import Counts, compare
from medallion_lake.temporal.known_sums import KnownSums
from medallion_lake.temporal.period import Period
from medallion_lake.temporal.queries import get_changes_for_date, get_current_records, get_records_as_of
from medallion_lake.temporal.schema import OPEN_END, day, fit_snapshot, to_date
from medallion_lake.temporal.store import create_table, merge_edits

__all__ = [
    "LakeError",
    "LoadResult",
    "apply_temporal_versioning_delta",
    "get_changes_for_date",
    "get_current_records",
    "get_records_as_of",
]

# Programs set its level by this name.
log = logging.getLogger("runtime.temporal.temporal_versioning_delta")


@dataclass(frozen=True)
class LoadResult(Counts):
    version: int = -1
    """The table's Delta version afterwards, or -1 if it does not exist."""
    schema_changed: bool = False
    examples: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"New: {self.new} | Changed: {self.changed} | Expired: {self.expired} | Total: {self.total}"


def apply_temporal_versioning_delta(
    spark: SparkSession,
    incoming_df: DataFrame,
    gold_path: str,
    business_key: str | Sequence[str],
    business_columns: Sequence[str] | None,
    run_date: dt.date | str,
    run_id: str,
    *,
    force: bool = False,
    dry_run: bool = False,
    source_file: str | None = None,
    max_removed_percent: float = 30,
    max_removed_keys: int = 100,
    deletion_vectors: bool = True,
    examples: bool = False,
    sample: bool = False,
    pii_columns: Sequence[str] = (),
) -> LoadResult:
    """
    Records `incoming_df` as the whole snapshot of `run_date`, in at most one commit. A refusal raises LakeError.

    `business_columns=None` keeps every other column except `meta_*` and `_*`. `force` accepts an empty snapshot or a
    mass removal. `dry_run` writes nothing. `examples`, implied by `dry_run`, describes a few changes in the result.
    `deletion_vectors` applies when the table is created. `sample` marks the load as made-up data in the record.
    The values of `pii_columns` are masked in refusals and examples.
    """
    path, date = str(gold_path), _past_or_today(run_date)
    key = _as_list(business_key)
    listed = None if business_columns is None else _as_list(business_columns)
    load = Entry(date.isoformat(), str(run_id), source_file, sample, sorted({name.lower() for name in key}))

    with writing(spark, path, dry_run) as record:
        guards.require_history_table(record, path, load.business_key or [], force)
        stored = record.table.toDF() if record.table else None
        if stored and not record.last:
            record.add(replace(load, operation="rebuild", version=record.version, dates=_dates_in_rows(stored)))
        snapshot, layout = fit_snapshot(incoming_df, stored.schema if stored else None, key, listed)
        layout = replace(layout, personal={name.lower() for name in _as_list(pii_columns)})
        period = Period.starting(date, record.dates)
        stored = layout.widened(stored) if stored else None
        expected_keys = next((sum(entry.counts.values()) for entry in record.entries() if entry.counts), 0)
        known = None if period.next_load else KnownSums(Folder(spark, f"{path}/_sums"), layout, record.last)

        # Pinning costs a copy of the snapshot, so it is kept for a source that changes between reads.
        diff = compare(snapshot, stored, layout, period, expected_keys, known) or compare(
            pinned_on_disk(snapshot), stored, layout, period, expected_keys, known
        )
        assert diff, "a pinned snapshot cannot change"
        guards.require_unique_keys(diff, layout)
        if not force:
            guards.require_plausible_size(diff, max_removed_percent, max_removed_keys)

        shown = (
            explain.examples(diff, stored and stored.filter(period.in_force()), layout) if dry_run or examples else []
        )
        result = LoadResult(**diff.counts, version=record.version, schema_changed=layout.adds_columns, examples=shown)
        if not dry_run:
            record = ready_for(record, path, layout.schema, ["status"])
            entry, write = next_entry(record, replace(load, counts=diff.counts)), None
            if diff.touched or layout.adds_columns:
                entry = replace(entry, witness=None if diff.edits.only_deletes else entry.loaded_at)
                if record.table:
                    write = partial(merge_edits, record.table, diff.edits, entry, layout, period)
                else:
                    write = partial(create_table, path, diff.edits, entry, layout, deletion_vectors)
            if known and diff.buckets:
                known.keep(diff.buckets.sums, replace(entry, version=record.version + bool(write)), diff.total)
            result = replace(result, version=commit(spark, record, entry, write))
    log.info("%s", result)
    return result


def _as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _past_or_today(run_date: dt.date | str) -> dt.date:
    date = to_date(run_date)
    if date > max(dt.date.today(), dt.datetime.now(dt.timezone.utc).date()):
        raise LakeError(f"{date} is in the future. Load a snapshot under the day on which it was true.")
    return date


def _dates_in_rows(stored: DataFrame) -> list[str]:
    ended = F.when(F.col("active_to") < day(OPEN_END), F.date_add("active_to", 1))
    dates = stored.select(F.explode(F.array("active_from", "run_date", ended).cast("array<string>"))).dropna()
    return sorted(row[0] for row in dates.distinct().collect())
