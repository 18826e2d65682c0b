"""Defines `HistoryTable`, the only code that writes versions to a history."""

import datetime as dt
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.history.backfill.intervals import SnapshotBatch
from medallion_lake.history.backfill.planner import BackfillPlanner
from medallion_lake.history.changes.guards import Reread
from medallion_lake.history.changes.journal_state import RebuildOptions
from medallion_lake.history.changes.planner import ChangesPlanner
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.config import HistoryConfig, as_list
from medallion_lake.history.grain import DAY
from medallion_lake.history.imports.planner import plan_import, with_period_columns
from medallion_lake.history.kinds import HistoryKind, Operation, kind_of, refusal_reason
from medallion_lake.history.plan import Plan, TableState
from medallion_lake.history.queries import validate_moment
from medallion_lake.history.recovery import recover_entry
from medallion_lake.history.results import BackfillResult, ImportResult, LoadResult
from medallion_lake.history.schema import DATE_COLUMN, StoredHistory
from medallion_lake.history.snapshot.planner import plan_snapshot
from medallion_lake.history.write_edits import prepare_write
from medallion_lake.tables.gold import holds_history, prepare_for_merge
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import commit, hold_folder_lock, next_entry

# The logger's name is public, because programs use it to set the log level.
log = logging.getLogger("runtime.temporal.temporal_versioning_delta")

Date = dt.date | str
Result = TypeVar("Result", LoadResult, BackfillResult, ImportResult)


@dataclass(frozen=True)
class JobDetails:
    """The extra details that a pipeline job passes to a load. The first six fields go into the load's `Entry`."""

    sample: bool = False
    position: dict[str, Any] | None = None
    as_of: str | None = None
    snapshots: dict[str, dict[str, Any]] = field(default_factory=dict)
    fingerprint: dict[str, Any] | None = None
    checks: dict[str, Any] | None = None
    unchanged_fingerprint: dict[str, Any] | None = None
    """The fingerprint to record instead if the load changes nothing."""
    reread: Reread = Reread.NO
    before_commit: Callable[[], None] = lambda: None
    """This callback runs after every guard has passed."""


_NO_JOB = JobDetails()


def _raise_refusal(date: str, error: LakeError) -> None:
    raise LakeError(f"{date}: {error}") from error


class HistoryTable:
    """
    An SCD type 2 history in a Delta table.

    Each method makes at most one commit that changes rows. A method that refuses its input raises `LakeError` and
    writes nothing. `force` accepts input that a guard would refuse, and `dry_run` returns the result without writing.
    """

    def __init__(self, spark: SparkSession, path: str, config: HistoryConfig) -> None:
        self.spark = spark
        self.path = str(path)
        self.config = config

    @property
    def kind(self) -> HistoryKind:
        return _kind(LoadLog(self.spark, self.path))

    def load_snapshot(
        self,
        rows: DataFrame,
        date: Date,
        *,
        run_id: str = "manual",
        source_file: str | None = None,
        force: bool = False,
        dry_run: bool = False,
        examples: bool = False,
        job: JobDetails = _NO_JOB,
    ) -> LoadResult:
        """Records the rows as the full snapshot of a date. `examples` adds a few example changes to the result."""
        load = _new_entry(self._past_date(date), run_id, source_file, job)

        def plan(state: TableState) -> tuple[Plan, LoadResult]:
            return plan_snapshot(state, rows, self.config, load, force=force, examples=examples or dry_run)

        return _log_result(self._write(Operation.LOAD_SNAPSHOTS, plan, run_id, job, force=force, dry_run=dry_run))

    def load_snapshots(
        self,
        snapshots: Mapping[Any, DataFrame] | Sequence[SnapshotBatch],
        *,
        run_id: str = "manual",
        rebuild: bool = False,
        rebuild_from: Date | None = None,
        on_refusal: Callable[[str, LakeError], None] = _raise_refusal,
        force: bool = False,
        dry_run: bool = False,
        job: JobDetails = _NO_JOB,
    ) -> BackfillResult:
        """
        Records many snapshots, given as a mapping from date to rows.

        `rebuild` replaces the whole history with these snapshots, and `rebuild_from` replaces the history from that
        date on. Except in a rebuild, `on_refusal` is called for each date that is refused. If it returns instead of
        raising, the other dates are loaded.
        """
        batches = self._to_batches(snapshots) if isinstance(snapshots, Mapping) else snapshots
        dates = [date for batch in batches for date in batch.dates]
        load = _new_entry("", run_id, None, job)
        load = replace(load, snapshots={date: job.snapshots.get(date, {"source_file": None}) for date in dates})
        first = self._rebuild_start(rebuild, rebuild_from)

        def plan(state: TableState) -> tuple[Plan | None, BackfillResult]:
            return BackfillPlanner(state, self.config, force, on_refusal, first).plan(batches, load)

        operation = Operation.REBUILD_FROM_SNAPSHOTS if first == "" else Operation.LOAD_SNAPSHOTS
        return self._write(operation, plan, run_id, job, force=force, dry_run=dry_run)

    def apply_changes(
        self,
        changes: DataFrame | ChangeRows,
        *,
        time: str | None = None,
        order: Sequence[str] = (),
        deleted_when: str | Column | None = None,
        date: Date | None = None,
        run_id: str = "manual",
        source_file: str | None = None,
        rebuild: bool = False,
        rebuild_from: Date | None = None,
        changes_only: bool = False,
        force: bool = False,
        dry_run: bool = False,
        examples: bool = False,
        job: JobDetails = _NO_JOB,
    ) -> LoadResult:
        """
        Applies rows that are changes. A key that does not appear in the rows is left unchanged.

        `time`, `order` and `deleted_when` have the same meaning as in a dataset's `changes` setting. Without `time`,
        every change is dated `date`, which defaults to the current time.

        `rebuild` replaces all changes received so far with these changes, and `rebuild_from` replaces the changes from
        that moment on. Versions that snapshots or an import created before the first change are kept, unless a full
        rebuild sets `changes_only`.
        """
        if isinstance(changes, DataFrame):
            deleted = F.expr(deleted_when) if isinstance(deleted_when, str) else deleted_when
            changes = ChangeRows(self.config.renames.apply(changes), self.config, time, as_list(order), deleted)
        load = _new_entry(self._past_date(date or dt.datetime.now(dt.timezone.utc)), run_id, source_file, job)
        first = self._rebuild_start(rebuild, rebuild_from)
        rebuild_options = None if first is None else RebuildOptions(first, changes_only)

        def plan(state: TableState) -> tuple[Plan, LoadResult]:
            return ChangesPlanner(state, changes, load, rebuild_options, job.reread, force, examples or dry_run).plan()

        return _log_result(self._write(Operation.APPLY_CHANGES, plan, run_id, job, force=force, dry_run=dry_run))

    def import_versions(
        self,
        versions: DataFrame,
        *,
        valid_from: str = "valid_from",
        valid_to: str = "valid_to",
        deleted: str | None = None,
        repair: bool = False,
        run_id: str = "manual",
        source_file: str | None = None,
        dry_run: bool = False,
    ) -> ImportResult:
        """
        Starts the history from the versions that another tool kept.

        Each version ends just before `valid_to`, which is NULL for a current version. `deleted` names a boolean column
        that flags deletes. `repair` fixes overlapping versions and similar damage.
        """
        rows = with_period_columns(versions, valid_from, valid_to, deleted)
        load = _new_entry("", run_id, source_file, _NO_JOB)

        def plan(_: TableState) -> tuple[Plan, ImportResult]:
            return plan_import(rows, self.config, load, repair)

        return self._write(Operation.IMPORT, plan, run_id, _NO_JOB, force=False, dry_run=dry_run)

    def _write(
        self,
        operation: Operation,
        planner: Callable[[TableState], tuple[Plan | None, Result]],
        run_id: str,
        job: JobDetails,
        *,
        force: bool,
        dry_run: bool,
    ) -> Result:
        """Locks the table, checks that its kind allows the operation, runs the planner, and commits the plan."""
        with hold_folder_lock(None if dry_run else Folder(self.spark, self.path).local_path):
            load_log = LoadLog(self.spark, self.path)
            if force and _kind(load_log) == HistoryKind.UNKNOWN:
                is_change_load = operation == Operation.APPLY_CHANGES
                load_log.add(recover_entry(load_log, self.path, self.config, str(run_id), is_change_load))
            kind = _kind(load_log)
            if reason := refusal_reason(kind, operation, self.path):
                raise LakeError(reason)
            stored = StoredHistory.of(load_log.table) if load_log.table else None
            state = TableState(
                self.path, kind, stored, load_log.dates, load_log.last, load_log.entries, load_log.dates_as_of
            )
            plan, result = planner(state)
            if dry_run or not plan:
                return replace(result, version=load_log.version)
            job.before_commit()
            return replace(result, version=self._commit(load_log, plan, job))

    def _commit(self, load_log: LoadLog, plan: Plan, job: JobDetails) -> int:
        schema_plan = plan.schema_plan
        schema = schema_plan.schema
        if not schema_plan.rewrites:
            load_log = prepare_for_merge(load_log, self.path, schema.struct_type, ["status"])
        entry = replace(
            next_entry(load_log, plan.load), business_key=sorted(field.name.lower() for field in schema.key)
        )
        if plan.dates is not None:
            entry = replace(entry, dates=plan.dates, earlier_dates=[])
        if (schema.flags, schema.grain) != (ColumnFlags(), DAY):
            # A release that does not support the column flags or the grain would give every row a new version.
            entry = replace(entry, format=max(entry.format, 2))
        write = None
        if plan.has_edits or schema_plan.added or schema_plan.rewrites:
            writes_rows = plan.has_edits and not plan.edits.only_deletes
            entry = replace(entry, witness=entry.loaded_at if writes_rows else None)
            vectors = self.config.deletion_vectors
            write = prepare_write(load_log.table, self.path, schema_plan, plan.edits, plan.merge_filter, entry, vectors)
        elif job.unchanged_fingerprint:
            entry = replace(entry, fingerprint=job.unchanged_fingerprint)
        entry = plan.write_side_files(replace(entry, version=load_log.version + 1 if write else load_log.version))
        return commit(self.spark, load_log, entry, write)

    def _normalize_date(self, date: Date) -> str:
        return self.config.time_grain.truncate(validate_moment(date, self.config.time_grain))

    def _past_date(self, value: Date) -> str:
        date = self._normalize_date(value)
        if date[:10] > str(max(dt.date.today(), dt.datetime.now(dt.timezone.utc).date())):
            raise LakeError(f"{date} is in the future. Use the date on which the data was true.")
        return date

    def _rebuild_start(self, rebuild: bool, rebuild_from: Date | None) -> str | None:
        """Returns the moment at which a rebuild starts, an empty string for a full rebuild, or None for no rebuild."""
        if rebuild_from:
            return self._normalize_date(rebuild_from)
        return "" if rebuild else None

    def _to_batches(self, snapshots: Mapping[Any, DataFrame]) -> list[SnapshotBatch]:
        batches: dict[str, SnapshotBatch] = {}
        for value, rows in snapshots.items():
            if (date := self._past_date(value)) in batches:
                raise LakeError(f'Two snapshots have the date {date}. Pass only one of them, or use grain="timestamp".')
            batches[date] = SnapshotBatch([date], rows.withColumn(DATE_COLUMN, F.lit(date)))
        return list(batches.values())


def _kind(load_log: LoadLog) -> HistoryKind:
    if load_log.exists and not holds_history(load_log):
        return HistoryKind.PLAIN
    return kind_of(load_log.exists, load_log.last, load_log.entries())


def _new_entry(date: str, run_id: str, source_file: str | None, job: JobDetails) -> Entry:
    return Entry(
        date,
        str(run_id),
        source_file,
        job.sample,
        position=job.position,
        snapshots=job.snapshots,
        as_of=job.as_of,
        fingerprint=job.fingerprint,
        checks=job.checks,
    )


def _log_result(result: LoadResult) -> LoadResult:
    for warning in result.warnings:
        log.warning("%s", warning)
    log.info("%s", result)
    return result
