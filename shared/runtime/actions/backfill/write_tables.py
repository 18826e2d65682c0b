"""From a series to its dataset's tables, each in at most one commit and one entry."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.backfill.intervals import Batch
from medallion_lake.history.changes.rows import ARRIVAL
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.results import BackfillResult
from medallion_lake.history.schema import DATE
from medallion_lake.history.snapshot.diff import Counts
from medallion_lake.history.table import JobDetails
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import Entry, standing_loads
from medallion_lake.tables.type_widening import joined_columns
from medallion_lake.tables.writer import commit, next_entry
from runtime.actions.backfill.series import Series, SeriesSnapshot
from runtime.checks.quarantine import IDENTITY_COLUMNS, quarantine
from runtime.result import TableResult
from runtime.sources.cdc.change_columns import change_rows, changes_settings
from runtime.spec import REPEAT_SEPARATOR, JobSpec, Run, TableSpec, without_repeat_number
from runtime.writers.dispatch import write_table
from runtime.writers.history import history_table, write_changes
from runtime.writers.request import WriteRequest


def dates_to_record(record: LoadRecord, series: Series) -> list[str]:
    """Those that an earlier backfill has not given the table just so."""
    loads = standing_loads(record.entries(), set(series.loaded).intersection(record.dates))
    known = {it.run_date: it.snapshots.get(it.run_date, {}).get("print") for it in loads}
    return [date for date in series.loaded if known.get(date) != series.snapshots[date]["print"]]


def keep_rejected(series: Series, run: Run, table: TableSpec) -> None:
    """Call this after the table's write. A repeat adds the rows that a killed job has left out, and no others."""
    dates = series.loaded
    if table["quarantine"] and (batches := series.batches(table["name"], dates, rejected=True)):
        count = sum(series.snapshots[date]["parts"][table["name"]]["tally"]["quarantined"] for date in dates)
        files = F.create_map(
            *(F.lit(it) for date in dates for it in (date, series.snapshots[date]["source_file"] or ""))
        )
        source_file = F.coalesce("source_file", files[F.col(DATE)])
        rows = reduce(DataFrame.union, (rows for _, rows in batches)).withColumn("source_file", source_file).drop(DATE)
        quarantine(rows, count, table, run, once_by=[*IDENTITY_COLUMNS, "run_date"])


def write_latest(
    spark: SparkSession, spec: JobSpec, run: Run, series: Series, table: TableSpec, dates: list[str]
) -> TableResult:
    """A table without history notes the dates, and ends on its latest snapshot."""
    name, path, latest = table["name"], run.locate(table["path"]), max(series.snapshots)
    record, snapshots = LoadRecord(spark, path), dict[str, dict[str, Any]]()
    held, grain = record.last, GRAINS[spec["grain"]]
    # A day that is given at day grain replaces the snapshots of its times.
    held_date = "" if not held else grain.of(held.run_date) if grain.of(held.run_date) in dates else held.run_date
    if latest > held_date or (latest == held_date and latest in dates):
        dates = sorted({*dates, latest})
    for date in dates:
        snapshot, tally = series.snapshots[date], series.snapshots[date]["parts"][name]["tally"]
        counts = {"rows": tally["read"] - tally["quarantined"], "quarantined": tally["quarantined"]}
        snapshots[date] = _noted(snapshot) | {"counts": counts}
    if held and (latest not in snapshots or latest < held_date):
        entry = Entry(held.run_date, run.run_id, held.source_file, held.sample, snapshots=snapshots)
        entry = next_entry(record, entry, whole_days=spec["grain"] == "day")
        version = commit(spark, record, entry, None) if snapshots else record.version
        return TableResult(name=name, version=version, data_changed=False)
    rows = series.rows_on(name, latest)
    # What raw has kept of a sample is still one.
    is_sample = bool(held and held.sample and run.backfill and not run.backfill["given"])
    entry = Entry(latest, run.run_id, snapshots[latest]["source_file"], is_sample, snapshots=snapshots)
    delivery = WriteRequest(spec, run, name, path, rows, entry)
    return write_table(delivery)[0]


def write_history(
    spark: SparkSession,
    spec: JobSpec,
    run: Run,
    series: Series,
    batches: list[Batch],
    refuse: Callable[[str, LakeError], None],
) -> BackfillResult:
    assert run.backfill
    snapshots: dict[str, dict[str, Any]] = {}
    for name in series.loaded:
        date, noted = without_repeat_number(name), _noted(series.snapshots[name])
        if run.backfill["rebuild"]:
            noted["is_replay"] = True
        if earlier := snapshots.get(date):
            # The next rebuild has to replay each of the date's loads too.
            noted["earlier_files"] = [*earlier.get("earlier_files", []), earlier["source_file"]]
        snapshots[date] = noted
    if changes_settings(spec):
        return _write_changes(spec, run, batches, snapshots)
    return history_table(spark, spec, run).load_snapshots(
        batches,
        run_id=run.run_id,
        rebuild=run.backfill["rebuild"],
        rebuild_from=run.backfill["first"] or None,
        on_refusal=refuse,
        force=run.force,
        job=JobDetails(snapshots=snapshots),
    )


def _noted(snapshot: SeriesSnapshot) -> dict[str, Any]:
    """Returns what a load's entry keeps of a snapshot."""
    return {name: value for name, value in snapshot.items() if name in ("source_file", "print", "as_of")}


def _write_changes(
    spec: JobSpec, run: Run, batches: list[Batch], snapshots: dict[str, dict[str, Any]]
) -> BackfillResult:
    """Writes all dates as one batch, whose counts are entered under the last date."""
    schema = reduce(joined_columns, (it.rows.schema for it in batches), T.StructType())
    rows, last = reduce(DataFrame.union, (it.rows.to(schema) for it in batches)), max(snapshots)
    date_and_repeat = F.split(F.concat(DATE, F.lit(f"{REPEAT_SEPARATOR}0")), REPEAT_SEPARATOR)
    rows = rows.withColumns({DATE: date_and_repeat[0], ARRIVAL: date_and_repeat[1].cast("long")})
    changes = change_rows(rows, spec, run, snapshots)
    assert changes
    if any("earlier_files" in it and "\n" in (it["source_file"] or "") for it in snapshots.values()):
        # A join gives a file's changes again when another of its sources is corrected.
        changes = changes.with_last_arrivals()
    job = JobDetails(snapshots={date: it | {"counts": Counts(0, 0, 0, 0).counts} for date, it in snapshots.items()})
    done = write_changes(changes, spec, run, last, snapshots[last]["source_file"], job)
    return BackfillResult(done.version, {last: done}, {last: done.warnings}, done.rewrites)
