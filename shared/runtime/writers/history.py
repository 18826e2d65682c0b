"""Writes a load to a history, either as the snapshot of a date or as a batch of changes."""

from collections.abc import Sequence

from pyspark.sql import SparkSession

from medallion_lake import HistoryTable, LoadResult
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.snapshot.diff import Counts
from medallion_lake.history.table import JobDetails
from runtime.history_config import history_config
from runtime.result import ResultFields, TableResult
from runtime.sources.cdc.change_columns import to_change_rows
from runtime.spec import JobSpec, Run
from runtime.writers.request import WriteRequest


def history_table(spark: SparkSession, spec: JobSpec, run: Run) -> HistoryTable:
    return HistoryTable(spark, run.locate(spec["tables"][0]["path"]), history_config(spec))


def write_history(request: WriteRequest) -> tuple[TableResult, ResultFields]:
    """A dry run writes too, because its warehouse is a temporary copy."""
    rows, run, entry = request.rows, request.run, request.entry
    job = JobDetails(
        entry.sample,
        entry.position,
        entry.as_of,
        fingerprint=entry.fingerprint,
        checks=entry.checks,
        unchanged_fingerprint=request.unchanged_fingerprint,
        reread=request.reread,
        before_commit=request.before_commit,
    )
    if changes := to_change_rows(rows, request.spec, run):
        loaded = write_changes(changes, request.spec, run, run.load_date, entry.source_file, job)
    else:
        loaded = history_table(rows.sparkSession, request.spec, run).load_snapshot(
            rows,
            run.load_date,
            run_id=run.run_id,
            source_file=entry.source_file,
            force=run.force,
            examples=run.dry_run,
            job=job,
        )
    run.warnings.extend(loaded.warnings)
    table = TableResult(
        name=request.name,
        rows=loaded.total,
        version=loaded.version,
        data_changed=bool(loaded.touched),
        schema_changed=loaded.schema_changed,
        examples=loaded.examples,
        rewrites=loaded.rewrites,
    )
    return table, total_key_counts([loaded])


def total_key_counts(loads: Sequence[Counts]) -> ResultFields:
    """Adds up the key counts of a history's loads, for the job's result."""
    return ResultFields(
        new=sum(load.new for load in loads),
        changed=sum(load.changed for load in loads),
        expired=sum(load.expired for load in loads),
        unchanged=sum(load.unchanged for load in loads),
        refreshed=sum(load.refreshed for load in loads),
    )


def write_changes(
    changes: ChangeRows, spec: JobSpec, run: Run, date: str, source_file: str | None, job: JobDetails
) -> LoadResult:
    rebuild = run.backfill if run.backfill and run.backfill["rebuild"] else None
    return history_table(changes.rows.sparkSession, spec, run).apply_changes(
        changes,
        date=date,
        run_id=run.run_id,
        source_file=source_file,
        rebuild=bool(rebuild),
        rebuild_from=rebuild["first"] if rebuild else None,
        changes_only=bool(rebuild and rebuild["changes_only"]),
        force=run.force,
        examples=run.dry_run,
        job=job,
    )
