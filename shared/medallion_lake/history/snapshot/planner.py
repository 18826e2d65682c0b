"""
Plans the load of one snapshot.

The history depends only on which snapshot was loaded last for each date. It does not depend on the order of the loads
or on how often they ran. A normal load, a rerun, a correction and a late load are therefore the same operation: make
the history show this snapshot from its date until the next loaded date.
"""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame

from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.period import Period
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.results import LoadResult
from medallion_lake.history.schema_evolution import plan_schema, select_columns
from medallion_lake.history.snapshot import explain, guards
from medallion_lake.history.snapshot.checksum_cache import ChecksumCache
from medallion_lake.history.snapshot.diff import compare
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.side_files import SideFolder


def plan_snapshot(
    state: TableState, rows: DataFrame, config: HistoryConfig, load: Entry, *, force: bool, examples: bool
) -> tuple[Plan, LoadResult]:
    incoming, config = select_columns(rows, config)
    state.require_same_key(config)
    state.require_known_order([load.run_date], config)
    period = Period.starting_at(config.time_grain, load.run_date, state.dates)
    schema_plan = plan_schema(incoming, config, state.stored, max(state.dates, default=None))
    snapshot = schema_plan.snapshot
    stored = schema_plan.stored
    schema = schema_plan.schema
    expected_keys = next((entry.keys_compared for entry in state.entries() if entry.counts), 0)
    cache = None
    if state.path and not period.next_load:
        # A reused load leaves both the rows and the cache as they were.
        last_write = next((entry for entry in state.entries() if not entry.reused), None)
        cache = ChecksumCache(SideFolder.CHECKSUMS.of_table(rows.sparkSession, state.path), schema, last_write)

    diff = compare(snapshot, stored, schema, period, expected_keys, cache)
    if not diff:
        # Materializing copies the whole snapshot, so it is only the fallback for a source that changes between reads.
        diff = compare(pinned_on_disk(snapshot), stored, schema, period, expected_keys, cache)
    assert diff, "a materialized snapshot cannot change"
    guards.require_unique_keys(diff, schema)
    in_effect = stored.filter(period.in_effect()) if stored else None
    pairs = partial(explain.changed_pairs, diff, in_effect, schema)
    is_late = bool(period.next_load)
    warnings = guards.check_snapshot(diff, pairs, schema_plan, is_late, config, force)

    def cache_checksums(entry: Entry) -> Entry:
        if cache and diff.buckets:
            cache.write(diff.buckets.sums, entry, diff.total)
        return entry

    plan = Plan(
        schema_plan,
        diff.edits,
        has_edits=bool(diff.touched),
        merge_filter=period.touching_versions("__old."),
        load=replace(load, counts=diff.recorded(schema)),
        write_side_files=cache_checksums,
    )
    return plan, LoadResult(
        **diff.counts,
        refreshed=diff.refreshed,
        schema_changed=bool(schema_plan.added or schema_plan.rewrites),
        examples=explain.describe_examples(diff, in_effect, schema) if examples else [],
        rewrites=schema_plan.rewrites,
        warnings=warnings,
    )
