"""Plans many dated snapshots as one commit. The result is the same as loading the snapshots in date order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.dates import is_time
from medallion_lake.errors import LakeError
from medallion_lake.history.backfill.intervals import Intervals, SnapshotBatch, compute_intervals
from medallion_lake.history.backfill.merge_intervals import MergedIntervals, merge_intervals
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.invariants import find_violations
from medallion_lake.history.period import Period
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.results import BackfillResult
from medallion_lake.history.schema import DATE_COLUMN, in_snapshots
from medallion_lake.history.schema_evolution import SchemaPlan, plan_schema, select_columns
from medallion_lake.history.snapshot import guards
from medallion_lake.history.snapshot.diff import compare
from medallion_lake.tables.load_log_entries import Entry, loads_in_effect
from medallion_lake.tables.type_widening import merge_schemas


@dataclass
class BackfillPlanner:
    state: TableState
    config: HistoryConfig
    force: bool
    on_refusal: Callable[[str, LakeError], None]
    """This callback receives each date that cannot be loaded. If it returns, the other dates are still loaded."""
    rebuild_from: str | None
    """The moment from which a rebuild replaces the history: empty for a full rebuild, and None for no rebuild."""
    _refused: set[str] = field(default_factory=set)

    def plan(self, snapshots: Sequence[SnapshotBatch], load: Entry) -> tuple[Plan | None, BackfillResult]:
        """
        Returns the plan and the result. The plan is None if there is nothing to commit.

        `load.snapshots` must have an item for every date.
        """
        all_dates = sorted(date for batch in snapshots for date in batch.dates)
        batches, config = self._select_columns(snapshots)
        if not batches:
            return None, BackfillResult()
        is_rebuild = self.rebuild_from is not None
        loaded = self.state.dates
        if is_rebuild:
            loaded = self._kept_dates(all_dates)
        else:
            self.state.require_same_key(config)
            self.state.require_known_order(all_dates, config)
        intervals: Intervals | None = None
        # The guards compare each date with the previous date, so planning restarts after a refusal. The intervals are
        # reused, so the snapshots are not read again.
        while batches := self._without_refused_dates(batches):
            refused_before = len(self._refused)
            dates = sorted(date for batch in batches for date in batch.dates)
            schema_plan = self._plan_schema(batches, config, loaded)
            if not schema_plan:
                continue
            if not intervals or intervals.schema != schema_plan.schema:
                intervals = compute_intervals(batches, schema_plan.schema)
            self._refuse_duplicate_keys(batches, intervals)
            if len(self._refused) > refused_before:
                continue
            period = replace(Period.starting_at(config.time_grain, dates[-1], loaded), first=dates[0])
            is_after_loaded = not loaded or loaded[-1] < dates[0]
            period = replace(period, is_newest=is_after_loaded and not is_rebuild)
            stored = schema_plan.stored.filter(period.touching_versions()) if schema_plan.stored else None
            merged = merge_intervals(intervals, dates, stored, loaded)
            warnings = self._check_dates(merged, batches, schema_plan, loaded)
            if len(self._refused) == refused_before:
                result = BackfillResult(counts=merged.counts, warnings=warnings, rewrites=schema_plan.rewrites)
                return self._build_plan(merged, schema_plan, period, load, loaded), result
        return None, BackfillResult()

    def _without_refused_dates(self, batches: list[SnapshotBatch]) -> list[SnapshotBatch]:
        remaining = [replace(batch, dates=sorted(set(batch.dates) - self._refused)) for batch in batches]
        return [batch for batch in remaining if batch.dates]

    def _kept_dates(self, incoming_dates: list[str]) -> list[str]:
        """Returns the loaded dates that a rebuild keeps. Raises if a date that it replaces has no new snapshot."""
        first = min(self.rebuild_from or "", incoming_dates[0])
        grain = self.config.time_grain
        dates = set(incoming_dates)
        days = {date[:10] for date in incoming_dates}
        # At timestamp grain, a date that was loaded at day grain is rebuilt under the times of its snapshots.
        dropped = [
            date
            for date in self.state.dates
            if date >= first and grain.truncate(date) not in dates and (is_time(date) or date not in days)
        ]
        if dropped:
            raise LakeError(
                f"The rebuild has no snapshot for {len(dropped):,} of the history's dates (the latest is "
                f"{dropped[-1]}), so nothing was written. Include those snapshots, or rebuild from a later date."
            )
        return [date for date in self.state.dates if date < incoming_dates[0]] if first else []

    @contextmanager
    def _handle_refusal(self, *dates: str) -> Iterator[None]:
        """Treats a LakeError in the block as a refusal of these dates."""
        try:
            yield
        except LakeError as error:
            if self.rebuild_from is not None:
                # A rebuild never drops a date.
                raise LakeError(f"{dates[0]}: {error}\n  No date was written.") from error
            for date in dates:
                self._refused.add(date)
                self.on_refusal(date, error)

    def _select_columns(self, snapshots: Sequence[SnapshotBatch]) -> tuple[list[SnapshotBatch], HistoryConfig]:
        batches = []
        config = self.config
        for batch in sorted(snapshots, key=lambda batch: batch.dates):
            with self._handle_refusal(*batch.dates):
                rows, config = select_columns(batch.rows, self.config, [DATE_COLUMN])
                batches.append(SnapshotBatch(batch.dates, rows))
        return batches, config

    def _plan_schema(self, batches: list[SnapshotBatch], config: HistoryConfig, loaded: list[str]) -> SchemaPlan | None:
        """Plans a schema that holds the columns of all snapshots. Returns None if a snapshot's columns were refused."""
        is_replaced = self.rebuild_from is not None and not loaded
        table = None if is_replaced else self.state.stored
        refused_before = len(self._refused)
        all_columns = T.StructType()
        checked_schemas = set[str]()
        for batch in batches:
            rows = batch.rows.drop(DATE_COLUMN)
            with self._handle_refusal(*batch.dates):
                if rows.schema.simpleString() not in checked_schemas:
                    plan_schema(rows, replace(config, untracked_columns=[]), table)
                    all_columns = merge_schemas(all_columns, rows.schema)
                    checked_schemas.add(rows.schema.simpleString())
        if len(self._refused) > refused_before:
            return None
        template = batches[0].rows.sparkSession.range(0).select(F.lit(0)).to(all_columns)
        schema_plan = plan_schema(template, config, table, max(loaded, default=None))
        return schema_plan if self.rebuild_from is None else self._trim_for_rebuild(schema_plan, batches[0].dates[0])

    def _trim_for_rebuild(self, schema_plan: SchemaPlan, first: str) -> SchemaPlan:
        """Returns the schema plan with only the part of the stored history that precedes the rebuild."""
        schema_plan = replace(schema_plan, rewrites=[*schema_plan.rewrites, f"rebuilt from {first}"])
        if not (schema_plan.stored and self.state.last):
            return schema_plan
        schema = schema_plan.schema
        last = F.expr(schema.grain.sql(schema.grain.truncate(first, -1)))
        ends = {"active_to": F.least("active_to", last), "status": F.lit("historical")}
        stored = schema_plan.stored.filter(F.col("active_from") <= last).withColumns(ends)
        old_key = {self.config.renames.latest_name(name).lower() for name in self.state.last.business_key or []}
        if old_key != {column.name.lower() for column in schema.key}:
            stored = schema.recompute_ids(stored)
            overlaps = [
                violation for violation in find_violations(stored, schema) if violation["rule"] == "ranges that overlap"
            ]
            if overlaps:
                raise LakeError(
                    f"The new key is not unique among the versions before {first} (for example, "
                    f"{overlaps[0]['examples'][0]}), so nothing was written. Rebuild without --from, or add a column "
                    "to business_key."
                )
        return replace(schema_plan, stored=stored)

    def _refuse_duplicate_keys(self, batches: list[SnapshotBatch], intervals: Intervals) -> None:
        """Refuses each date that has conflicting rows for a key, with the same message as a single load."""
        for batch in batches:
            for date in sorted(intervals.conflicting.intersection(batch.dates)):
                snapshot = batch.rows.filter(in_snapshots([date])).to(intervals.schema.struct_type)
                period = Period.starting_at(intervals.schema.grain, date, [])
                diff = compare(snapshot, None, intervals.schema, period, expected_keys=0, cache=None)
                assert diff and diff.conflicting
                with self._handle_refusal(date):
                    guards.require_unique_keys(diff, intervals.schema)

    def _check_dates(
        self, merged: MergedIntervals, batches: list[SnapshotBatch], schema_plan: SchemaPlan, loaded: list[str]
    ) -> dict[str, list[str]]:
        """Runs the guards on each date in order, until a date is refused. Returns each date's warnings."""
        columns: dict[str, set[str]] = {}
        for batch in batches:
            batch_columns = {name.lower() for name in batch.rows.columns}
            columns |= dict.fromkeys(batch.dates, batch_columns)
        names = schema_plan.schema.struct_type.names
        warnings = {}
        known = {name for name in names if name not in schema_plan.added}
        for date in merged.dates:
            present = {name for name in names if name.lower() in columns[date]}
            # The columns of earlier snapshots count as columns of the table.
            date_plan = replace(schema_plan, added=sorted(present - known), absent=sorted(known - present))
            with self._handle_refusal(date):
                pairs = partial(merged.changed_pairs, date)
                is_late = date < max(loaded, default="")
                warnings[date] = guards.check_snapshot(
                    merged.counts[date], pairs, date_plan, is_late, self.config, self.force
                )
            if date in self._refused:
                break
            known |= present
        return warnings

    def _build_plan(
        self, merged: MergedIntervals, schema_plan: SchemaPlan, period: Period, load: Entry, loaded: list[str]
    ) -> Plan | None:
        edits, has_edits = merged.compute_edits()
        snapshots: dict[str, dict[str, Any]] = {
            date: load.snapshots[date] | {"counts": counts.recorded(schema_plan.schema)}
            for date, counts in merged.counts.items()
        }
        if not (has_edits or schema_plan.added or schema_plan.rewrites):
            # The same rows from other inputs are still recorded. A rebuild must read the new file, and the date would
            # stay stale with its old fingerprint.
            loads = loads_in_effect(self.state.entries(), snapshots)
            recorded = {entry.run_date: (entry.source_file, entry.fingerprint) for entry in loads}
            if recorded == {date: (new["source_file"], new.get("fingerprint")) for date, new in snapshots.items()}:
                return None
        last = snapshots[merged.dates[-1]]
        load = replace(
            load,
            run_date=merged.dates[-1],
            source_file=last["source_file"],
            counts=last["counts"],
            snapshots=snapshots,
        )
        dates = None if self.rebuild_from is None else [*loaded, *merged.dates]
        return Plan(schema_plan, edits, has_edits, period.touching_versions("__old."), load, dates)
