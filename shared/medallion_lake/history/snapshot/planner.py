"""
Plans the load of one snapshot.

The history depends only on which snapshot was last given for each date, never on the order of loads or how often they
ran. A normal load, a rerun, a correction and a late snapshot are therefore one operation: make the days from this
date up to the next loaded date show this snapshot.
"""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame

from medallion_lake.filesystem import Folder
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.period import Period
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.results import LoadResult
from medallion_lake.history.schema_evolution import chosen, fit
from medallion_lake.history.snapshot import explain, guards
from medallion_lake.history.snapshot.checksum_cache import KnownSums
from medallion_lake.history.snapshot.diff import compare
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.load_log_entries import Entry


def plan_snapshot(
    state: TableState, rows: DataFrame, config: HistoryConfig, load: Entry, *, force: bool, examples: bool
) -> tuple[Plan, LoadResult]:
    given, config = chosen(rows, config)
    state.require_same_key(config)
    state.require_known_order([load.run_date], config)
    period = Period.starting(config.time_grain, load.run_date, state.dates)
    fitted = fit(given, config, state.stored, max(state.dates, default=None))
    snapshot, stored, layout = fitted.snapshot, fitted.stored, fitted.layout
    expected_keys = next((entry.keys_compared for entry in state.entries() if entry.counts), 0)
    known = None
    if state.path and not period.next_load:
        known = KnownSums(Folder(rows.sparkSession, f"{state.path}/_sums"), layout, state.last)

    # Pinning costs a copy of the snapshot, so it is kept for a source that changes between reads.
    diff = compare(snapshot, stored, layout, period, expected_keys, known) or compare(
        pinned_on_disk(snapshot), stored, layout, period, expected_keys, known
    )
    assert diff, "a pinned snapshot cannot change"
    guards.require_unique_keys(diff, layout)
    in_force = stored and stored.filter(period.in_force())
    pairs = partial(explain.changed_pairs, diff, in_force, layout)
    warnings = guards.judge(diff, pairs, fitted, bool(period.next_load), config, force)

    def keep_checksums(entry: Entry) -> Entry:
        if known and diff.buckets:
            known.keep(diff.buckets.sums, entry, diff.total)
        return entry

    plan = Plan(
        fitted,
        diff.edits,
        has_edits=bool(diff.touched),
        reach=period.with_neighbours("__old."),
        load=replace(load, counts=diff.recorded(layout)),
        write_side_files=keep_checksums,
    )
    return plan, LoadResult(
        **diff.counts,
        refreshed=diff.refreshed,
        schema_changed=bool(fitted.added or fitted.rewrites),
        examples=explain.examples(diff, in_force, layout) if examples else [],
        rewrites=fitted.rewrites,
        warnings=warnings,
    )
