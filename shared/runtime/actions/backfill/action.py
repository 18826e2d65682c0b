"""Runs one dataset's job in a backfill, a rebuild or a repair. The package local.operate plans the dates."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, format_count, transient_cause
from medallion_lake.history.backfill.intervals import SnapshotBatch
from medallion_lake.history.results import BackfillResult
from medallion_lake.tables.load_log import LoadLog
from runtime.actions.accept import accept_dates
from runtime.actions.backfill import write_tables
from runtime.actions.backfill.difference import compare_rebuild
from runtime.actions.backfill.from_raw import RawSnapshotSource
from runtime.actions.backfill.from_tables import TransformSnapshotSource
from runtime.actions.backfill.return_to_latest import return_to_latest
from runtime.actions.backfill.series import Series
from runtime.actions.backfill.series_builder import SeriesBuilder
from runtime.actions.backfill.snapshot_source import SnapshotSource
from runtime.actions.before_write import check_layout, check_sample_mixing
from runtime.actions.load import load
from runtime.checks.row_checks import describe_unknown_pii_column, expectation_warnings
from runtime.checks.row_counts import add_row_counts, with_zero_counts
from runtime.fingerprints.code import hash_code
from runtime.result import REFUSAL_PREFIX, DateResult, ResultFields, TableResult
from runtime.sources.cdc.change_columns import reads_run_date
from runtime.sources.column_warnings import warn_about_reserved_columns
from runtime.sources.tables.snapshots import apply_renamed_columns
from runtime.spec import BackfillSpec, HistorySpec, JobSpec, Run, history_spec, is_bronze, without_repeat_number
from runtime.writers.comments import update_comments, with_comments
from runtime.writers.history import total_key_counts


class _InputSeries(NamedTuple):
    """A table in the series of an input, which a history reads directly."""

    series: Series
    table: str


def backfill(spark: SparkSession, spec: JobSpec, run: Run) -> ResultFields:
    if not (plan := run.backfill):
        raise LakeError("A backfill needs a plan. Start it with lake backfill or lake rebuild.")
    if any(source["gained"] for source in spec["inputs"]):
        return _rebuild_from_stream(spark, spec, run)
    if changed := _find_changed_table(spark, spec, plan, run):
        return ResultFields(
            status="skipped", reason=f"{changed} has changed since this was planned.", is_plan_outdated=True
        )
    runs_code = plan["dates"] or plan["replayed"]
    if runs_code and plan.get("code", hash_code(spec)) != hash_code(spec):
        raise LakeError(
            "The repair was planned for other code than this job has, so nothing was written. Deploy the project, or "
            "run the command from the version of the project that is deployed."
        )
    run.warnings.extend(plan["warnings"])
    if plan["given"]:
        check_sample_mixing(spark, spec, run)

    fields = ResultFields()
    if plan.get("return_to_latest"):
        run.progress("returning to its latest snapshot")
        fields["tables"] = [result for table in spec["tables"] if (result := return_to_latest(spark, run, table))]

    series = Series(spark, run.locate(spec["series_path"]))
    builder = SeriesBuilder(spec, run, plan, series, reusable=series.reopen())
    source: SnapshotSource
    if is_bronze(spec):
        source = RawSnapshotSource(spark, spec, run, plan, builder.reusable)
        input_series = None
    else:
        source = TransformSnapshotSource(spark, spec, run, plan)
        input_series = _find_input_series(spec, source, plan["dates"])
    builder.build(source, needs_rows=not input_series)
    series.loaded = sorted(series.snapshots.keys() & plan["dates"])

    history_result = None
    if series.loaded:
        run.progress("writing")
        check_layout(spark, spec, run)
        with _refusing_dates_in_a_repair(builder):
            fields, history_result = _write(spark, builder, input_series)
        run.warnings.extend(spec["warnings"])
        if isinstance(source, TransformSnapshotSource) and plan["skip_failed"] and not plan.get("repair"):
            # The user has chosen to skip the dates that fail, so those dates do not count as missed.
            accept_dates(spark, spec, run, source.acceptance_hashes(series.failed))
    series.run_id = run.run_id
    series.save(reusable={})

    dates = list(_date_results(builder, history_result))
    if plan.get("repair"):
        # The dates stay stale, and `lake status` shows these warnings as the reason.
        run.warnings.extend(_refusal_warnings(dates))
    elif plan["dates"] and not series.loaded:
        cause = f" The first date was {dates[0]['date']}: {dates[0]['reason']}" if dates else ""
        has_failed = is_bronze(spec) or series.failed.keys() & plan["dates"]
        fields = ResultFields(status="failed" if has_failed else "skipped", reason=f"No date could be loaded.{cause}")
    run.warnings.extend(_grouped_warnings(series))
    return fields | {"dates": dates}


@contextmanager
def _refusing_dates_in_a_repair(builder: SeriesBuilder) -> Iterator[None]:
    """Some guards refuse all dates at once. That leaves the dates of a repair stale, and does not fail its job."""
    try:
        yield
    except LakeError as error:
        if not builder.plan.get("repair") or transient_cause(error):
            raise
        for date in builder.series.loaded:
            builder.series.failed[date] = str(error)
            builder.series.snapshots.pop(date, None)
        builder.series.loaded = []


def _find_changed_table(spark: SparkSession, spec: JobSpec, plan: BackfillSpec, run: Run) -> str | None:
    """Returns the path of a table that another run has loaded or restored since the plan was made."""
    output_paths = {table["path"] for table in spec["tables"]}
    for path, loaded_at in plan["basis"].items():
        load_log = LoadLog(spark, run.locate(path))
        if (load_log.last.loaded_at if load_log.last else 0) == loaded_at:
            continue
        if load_log.last and load_log.last.run_id == run.run_id:
            continue
        if path in output_paths:
            # Opening the load log may have reconciled commits, which the planner cannot do. The next plan needs them.
            load_log.save()
        return path
    return None


def _rebuild_from_stream(spark: SparkSession, spec: JobSpec, run: Run) -> ResultFields:
    """A stream's table still has every change, but not the date of the run that loaded the change."""
    history = history_spec(spec)
    assert history
    table = spec["tables"][0]
    if history["changes"] and reads_run_date(history["changes"]["deleted_when"]) and not run.force:
        raise LakeError(
            "deleted_when reads :run_date, and the stream does not record which run loaded each change, so nothing was "
            "written. Use a column of the changes instead, or add --force to use today's date for all changes."
        )
    code = [rule["condition"] or "" for rule in table["expectations"]]
    if spec["transform"]:
        code.append(spec["transform"]["text"])
    if any("run_date" in text for text in code):
        run.warnings.append(
            "The transform or an expectation reads run_date. In a rebuild from a stream, run_date is today for every "
            "change."
        )
    fields = load(spark, spec, run)
    (result,) = fields["tables"]
    fields["rebuilt"] = compare_rebuild(spark, run.locate(table["path"]), result, history, spec["masked_columns"])
    return fields


def _find_input_series(spec: JobSpec, source: TransformSnapshotSource, dates: list[str]) -> _InputSeries | None:
    """A history without a transform or checks can read its input's series, and then needs no copy of the rows."""
    table = spec["tables"][0]
    if not history_spec(spec) or spec["transform"] or table["expectations"] or table["quarantine"]:
        return None
    (upstream,) = source.inputs
    has_every_date = all(
        upstream.snapshot_date(date) == date and date in upstream.series.snapshots
        for date in filter(source.needs_snapshot, dates)
    )
    if has_every_date and upstream.series.run_id and not upstream.is_read_from_table:
        return _InputSeries(upstream.series, upstream.spec["view"])
    return None


def _write(
    spark: SparkSession, builder: SeriesBuilder, input_series: _InputSeries | None
) -> tuple[ResultFields, BackfillResult | None]:
    spec, run, series = builder.spec, builder.run, builder.series
    fields = ResultFields()
    history_result = None
    results = []
    schemas = {}
    for table in spec["tables"]:
        name = table["name"]
        load_log = LoadLog(spark, run.locate(table["path"]))
        source_series, source_table = input_series or (series, name)
        batches = [
            SnapshotBatch(dates, with_comments(apply_renamed_columns(spec, rows), spec, table))
            for dates, rows in source_series.batches(source_table, series.loaded)
        ]
        if history := history_spec(spec):
            # The builder has not seen the rows that come directly from an input's series.
            if input_series:
                columns = [name for batch in batches for name in batch.rows.columns]
                if message := describe_unknown_pii_column(spec, columns):
                    raise LakeError(message)
            for batch in batches:
                warn_about_reserved_columns(batch.rows, spec, run)
            history_result = _write_history(spark, builder, batches)
            result, fields = _summarize_history(spark, builder, history, load_log, history_result)
        elif spec["write"]["mode"] == "stream":
            result = write_tables.write_upserts(spark, spec, run, series)
        else:
            dates = write_tables.dates_to_record(load_log, series)
            result = write_tables.write_latest(spark, spec, run, series, table, dates)
        result = with_zero_counts(result)
        if not input_series:
            write_tables.quarantine_rejected(series, run, table)
            for date in series.loaded:
                add_row_counts(result, series.row_counts(name, date))
        run.warnings.extend(expectation_warnings(table, result["expectations"], result["read"]))
        result.setdefault("rows", 0)
        results.append(result)
        if result["data_changed"]:
            schemas[name] = max(batches, key=lambda batch: batch.dates[-1]).rows.schema
    update_comments(spark, spec, run, schemas)
    return fields | {"tables": results, "rows": sum(result["rows"] for result in results)}, history_result


def _write_history(spark: SparkSession, builder: SeriesBuilder, batches: list[SnapshotBatch]) -> BackfillResult:
    """Writes the history, and removes the dates that the history refused from the series."""
    series = builder.series

    def on_refusal(date: str, error: LakeError) -> None:
        series.failed[date] = str(error)
        builder.raise_if_failed()

    history_result = write_tables.write_history(spark, builder.spec, builder.run, series, batches, on_refusal)
    series.loaded = [date for date in series.loaded if date not in series.failed]
    for date in series.failed:
        series.snapshots.pop(date, None)
    for date, warnings in history_result.warnings.items():
        series.snapshots[date]["warnings"] = [*series.snapshots[date]["warnings"], *warnings]
    return history_result


def _summarize_history(
    spark: SparkSession, builder: SeriesBuilder, history: HistorySpec, log_before: LoadLog, written: BackfillResult
) -> tuple[TableResult, ResultFields]:
    table = builder.spec["tables"][0]
    counts = list(written.counts.values())
    result = TableResult(
        name=table["name"],
        rows=counts[-1].total if counts else 0,
        version=written.version,
        data_changed=written.version != log_before.version,
        rewrites=written.rewrites,
    )
    fields = total_key_counts(counts)
    if builder.plan["rebuild"]:
        path = builder.run.locate(table["path"])
        fields["rebuilt"] = compare_rebuild(spark, path, result, history, builder.spec["masked_columns"])
    return result, fields


def _date_results(builder: SeriesBuilder, history_result: BackfillResult | None) -> Iterator[DateResult]:
    series = builder.series
    # If a date has several snapshots, the result describes the last snapshot.
    last_snapshots = {without_repeat_number(name): name for name in builder.plan["dates"]}
    for date, name in last_snapshots.items():
        if name in series.failed:
            yield DateResult(date=date, status="failed", reason=series.failed[name])
        elif name in builder.skipped:
            yield DateResult(date=date, status="absent", reason=builder.skipped[name])
        elif history_result and (counts := history_result.counts.get(date)):
            yield DateResult(
                date=date,
                status="loaded",
                rows=counts.total,
                new=counts.new,
                changed=counts.changed,
                expired=counts.expired,
                unchanged=counts.unchanged,
            )
        elif name in series.loaded:
            parts = series.snapshots[name].get("parts", {}).values()
            rows = sum(part["tally"]["read"] - part["tally"]["quarantined"] for part in parts)
            yield DateResult(date=date, status="loaded", rows=rows)


def _refusal_warnings(dates: list[DateResult]) -> list[str]:
    refused = [date for date in dates if date["status"] != "loaded"]
    if not refused:
        return []
    others = f" and {format_count(len(refused) - 1, 'later date')}" if len(refused) > 1 else ""
    return [f"{REFUSAL_PREFIX} {refused[0]['date']}{others}: {refused[0]['reason']}"]


def _grouped_warnings(series: Series) -> list[str]:
    """Returns the warnings of the loaded dates. Warnings that differ only in their numbers are reported once."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for date in series.loaded:
        for text in dict.fromkeys(series.snapshots[date]["warnings"]):
            groups.setdefault(re.sub(r"\d[\d,.]*", "", text), []).append((without_repeat_number(date), text))
    warnings = []
    for (date, text), *others in groups.values():
        dates = f"{date} and {len(others):,} more" if others else date
        warnings.append(f"{dates}: {text}")
    return warnings
