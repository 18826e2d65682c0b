"""Writes a series to its dataset's tables. A table gets one commit, unless it is an upsert whose columns change."""

from collections.abc import Callable
from functools import reduce
from itertools import groupby
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.backfill.intervals import SnapshotBatch
from medallion_lake.history.changes.rows import ARRIVAL_COLUMN
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.results import BackfillResult
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.history.snapshot.diff import Counts
from medallion_lake.history.table import JobDetails
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry, loads_in_effect
from medallion_lake.tables.plain import require_no_history
from medallion_lake.tables.type_widening import merge_schemas
from medallion_lake.tables.writer import commit, next_entry
from runtime.actions.backfill.series import Series
from runtime.actions.backfill.snapshot_source import union_all
from runtime.checks.quarantine import IDENTITY_COLUMNS, quarantine
from runtime.checks.row_counts import counts_without_problems
from runtime.fingerprints.reuse import logged_checks
from runtime.result import TableResult
from runtime.sources.cdc.change_columns import changes_settings, to_change_rows
from runtime.sources.tables.incremental import last_position
from runtime.spec import REPEAT_SEPARATOR, JobSpec, Run, TableSpec, is_bronze, stream_spec, without_repeat_number
from runtime.writers.dispatch import write_table
from runtime.writers.history import history_table, write_changes
from runtime.writers.keyed import deduplicate_keys
from runtime.writers.request import WriteRequest

_LOGGED_FIELDS = ("source_file", "print", "fingerprint", "as_of")


def dates_to_record(load_log: LoadLog, series: Series) -> list[str]:
    """Returns the loaded dates, except those that an earlier backfill recorded with the same fingerprint."""
    loads = loads_in_effect(load_log.entries(), set(series.loaded).intersection(load_log.dates))
    recorded = {load.run_date: (load.snapshots.get(load.run_date, {}).get("print"), load.fingerprint) for load in loads}
    return [
        date
        for date in series.loaded
        if recorded.get(date) != (series.snapshots[date]["print"], series.snapshots[date]["fingerprint"])
    ]


def quarantine_rejected(series: Series, run: Run, table: TableSpec) -> None:
    """Call this after the table is written. A retry adds only the rows that a killed job did not write."""
    dates = series.loaded
    if table["quarantine"] and (batches := series.batches(table["name"], dates, rejected=True)):
        count = sum(series.row_counts(table["name"], date)["quarantined"] for date in dates)
        files_by_date = F.create_map(
            *(F.lit(text) for date in dates for text in (date, series.snapshots[date]["source_file"] or ""))
        )
        source_file = F.coalesce("source_file", files_by_date[F.col(DATE_COLUMN)])
        rows = (
            reduce(DataFrame.union, (rows for _, rows in batches))
            .withColumn("source_file", source_file)
            .drop(DATE_COLUMN)
        )
        quarantine(rows, count, table, run, unique_by=[*IDENTITY_COLUMNS, "run_date"])


def write_latest(
    spark: SparkSession, spec: JobSpec, run: Run, series: Series, table: TableSpec, dates: list[str]
) -> TableResult:
    """Records the dates in the load log of a table without history, and leaves the table with its latest snapshot."""
    name, path = table["name"], run.locate(table["path"])
    latest = max(series.snapshots)
    load_log = LoadLog(spark, path)
    current = load_log.last
    current_date = ""
    if current:
        # At day grain, a backfilled day replaces the snapshots that were loaded at times of that day.
        date_at_grain = GRAINS[spec["grain"]].truncate(current.run_date)
        current_date = date_at_grain if date_at_grain in dates else current.run_date
    if latest > current_date or (latest == current_date and latest in dates):
        dates = sorted({*dates, latest})

    snapshots: dict[str, dict[str, Any]] = {}
    for date in dates:
        snapshots[date] = _logged_fields(spec, run, series, name, date) | _logged_counts(series, name, date)
    if current and (latest not in snapshots or latest < current_date):
        # The table already holds its latest snapshot, so only the load log changes.
        entry = Entry(current.run_date, run.run_id, current.source_file, current.sample, snapshots=snapshots)
        entry = next_entry(load_log, entry, whole_days=spec["grain"] == "day")
        version = commit(spark, load_log, entry, None) if snapshots else load_log.version
        return TableResult(name=name, version=version, data_changed=False)

    rows = series.rows_on(name, latest)
    # Sample data that is read again from raw is still sample data.
    is_sample = bool(current and current.sample and run.backfill and not run.backfill["given"])
    entry = Entry(latest, run.run_id, snapshots[latest]["source_file"], is_sample, snapshots=snapshots)
    result, _ = write_table(WriteRequest(spec, run, name, path, rows, entry))
    return result


def write_upserts(spark: SparkSession, spec: JobSpec, run: Run, series: Series) -> TableResult:
    """Applies the dates to an upsert in date order. Consecutive dates with the same columns share one commit."""
    write = stream_spec(spec)
    assert write
    name, path = spec["tables"][0]["name"], run.locate(spec["tables"][0]["path"])
    load_log = LoadLog(spark, path)
    require_no_history(load_log, path)
    starts_empty = bool(run.backfill and run.backfill.get("replaces_upsert"))
    needed = [date for date in load_log.dates if starts_empty or date > series.loaded[0]]
    if missing := [date for date in needed if date not in series.loaded]:
        raise LakeError(
            f"The rows of {missing[0]} would have to be applied again, but cannot be, so nothing was written. "
            f"{series.failed.get(missing[0], '')}"
        )
    key = write["key_columns"]
    frames = {date: deduplicate_keys(series.rows_on(name, date), key, spec["masked_columns"]) for date in series.loaded}
    results: list[TableResult] = []
    for _, group in groupby(series.loaded, lambda date: frames[date].dtypes):
        dates = list(group)
        rows = union_all([frames[date].withColumn(ARRIVAL_COLUMN, F.lit(date)) for date in dates])
        snapshots = {
            date: _logged_fields(spec, run, series, name, date) | _logged_counts(series, name, date) for date in dates
        }
        if starts_empty:
            snapshots = {date: logged | {"is_replay": True} for date, logged in snapshots.items()}
        position = last_position(LoadLog(spark, path))
        if starts_empty and not results:
            position["rows"] = 0
        entry = Entry(
            dates[-1], run.run_id, snapshots[dates[-1]]["source_file"], position=position, snapshots=snapshots
        )
        counts = counts_without_problems(read=sum(logged["counts"]["rows"] for logged in snapshots.values()))
        result, _ = write_table(WriteRequest(spec, run, name, path, rows, entry, counts))
        results.append(result)
    return results[-1] | {"rows": sum(result["rows"] for result in results), "batches": len(results)}


def write_history(
    spark: SparkSession,
    spec: JobSpec,
    run: Run,
    series: Series,
    batches: list[SnapshotBatch],
    on_refusal: Callable[[str, LakeError], None],
) -> BackfillResult:
    assert run.backfill
    snapshots: dict[str, dict[str, Any]] = {}
    for name in series.loaded:
        date = without_repeat_number(name)
        logged = _logged_fields(spec, run, series, spec["tables"][0]["name"], name)
        if run.backfill["rebuild"]:
            logged["is_replay"] = True
        if earlier := snapshots.get(date):
            # The next rebuild also has to replay each of the date's loads.
            logged["earlier_files"] = [*earlier.get("earlier_files", []), earlier["source_file"]]
        snapshots[date] = logged
    if changes_settings(spec):
        return _write_changes(spec, run, batches, snapshots)
    return history_table(spark, spec, run).load_snapshots(
        batches,
        run_id=run.run_id,
        rebuild=run.backfill["rebuild"],
        rebuild_from=run.backfill["first"] or None,
        on_refusal=on_refusal,
        force=run.force,
        job=JobDetails(snapshots=snapshots),
    )


def _logged_fields(spec: JobSpec, run: Run, series: Series, table: str, date: str) -> dict[str, Any]:
    """Returns the fields of a snapshot that the load log stores."""
    snapshot = series.snapshots[date]
    fields = {name: value for name, value in snapshot.items() if name in _LOGGED_FIELDS}
    if run.backfill and run.backfill.get("repair") and date not in run.backfill.get("requested", []):
        fields["is_repair"] = True
    # A load that reused the date could not repeat a warning about the job as a whole.
    if not run.warnings:
        counts = series.row_counts(table, date) if "parts" in snapshot else counts_without_problems()
        fields["checks"] = logged_checks(counts, snapshot["warnings"], None if is_bronze(spec) else ())
    return fields


def _logged_counts(series: Series, table: str, date: str) -> dict[str, Any]:
    checked = series.row_counts(table, date)
    return {"counts": {"rows": checked["read"] - checked["quarantined"], "quarantined": checked["quarantined"]}}


def _write_changes(
    spec: JobSpec, run: Run, batches: list[SnapshotBatch], snapshots: dict[str, dict[str, Any]]
) -> BackfillResult:
    """Writes all dates as one batch of changes, whose counts are recorded under the last date."""
    schema = reduce(merge_schemas, (batch.rows.schema for batch in batches), T.StructType())
    rows = reduce(DataFrame.union, (batch.rows.to(schema) for batch in batches))
    last_date = max(snapshots)
    # A date without a repeat number gets the number 0.
    date_and_repeat = F.split(F.concat(DATE_COLUMN, F.lit(f"{REPEAT_SEPARATOR}0")), REPEAT_SEPARATOR)
    rows = rows.withColumns({DATE_COLUMN: date_and_repeat[0], ARRIVAL_COLUMN: date_and_repeat[1].cast("long")})
    changes = to_change_rows(rows, spec, run, snapshots)
    assert changes
    # The source_file of a join lists several files, one per line.
    if any("earlier_files" in logged and "\n" in (logged["source_file"] or "") for logged in snapshots.values()):
        # A join repeats a file's changes when another of the join's sources is corrected.
        changes = changes.keep_last_arrivals()
    no_counts = Counts(new=0, changed=0, expired=0, unchanged=0)
    job = JobDetails(snapshots={date: logged | {"counts": no_counts.counts} for date, logged in snapshots.items()})
    loaded = write_changes(changes, spec, run, last_date, snapshots[last_date]["source_file"], job)
    return BackfillResult(loaded.version, {last_date: loaded}, {last_date: loaded.warnings}, loaded.rewrites)
