"""A dataset's part in `lake backfill` or `lake rebuild`. local/operate plans which dates that is."""

import re
from collections.abc import Iterator

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.history.backfill.intervals import Batch
from medallion_lake.history.results import BackfillResult
from medallion_lake.tables.load_log import LoadRecord
from runtime.actions.backfill import write_tables
from runtime.actions.backfill.difference import compare_rebuild
from runtime.actions.backfill.from_raw import RawSnapshotSource
from runtime.actions.backfill.from_tables import TransformSnapshotSource
from runtime.actions.backfill.series import Series
from runtime.actions.backfill.series_builder import SeriesBuilder
from runtime.actions.before_write import check_layout, check_sample_mixing
from runtime.actions.load import load
from runtime.checks.row_checks import describe_unknown_pii_column, warnings_of
from runtime.checks.row_counts import add_row_counts, with_zero_counts
from runtime.result import DateResult, Facts, TableResult
from runtime.sources.cdc.change_columns import changes_settings, reads_run_date
from runtime.sources.column_warnings import warn_of_left_out_columns
from runtime.sources.tables.snapshots import renamed
from runtime.spec import BackfillSpec, HistorySpec, JobSpec, Run, history_spec, is_bronze, without_repeat_number
from runtime.writers.comments import commented, update_comments
from runtime.writers.history import total_key_counts


def backfill(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    if not (plan := run.backfill):
        raise LakeError("A backfill needs its plan. Start it with lake backfill or lake rebuild.")
    if spec["reads"] == "batches":
        return _rebuild_from_stream(spark, spec, run)
    if changed := _changed_since_planned(spark, spec, plan, run):
        return Facts(status="skipped", reason=f"{changed} has changed since this was planned.", is_plan_outdated=True)
    run.warnings.extend(plan["warnings"])
    if plan["given"]:
        check_sample_mixing(spark, spec, run)
    series = Series(spark, run.locate(spec["series_path"]))
    making = SeriesBuilder(spec, run, plan, series, series.reopen())
    maker = (
        RawSnapshotSource(spark, spec, run, plan, making.earlier)
        if is_bronze(spec)
        else TransformSnapshotSource(spark, spec, run, plan)
    )
    holder = _holder(spec, maker, plan["dates"])
    making.make(maker, needs_rows=not holder)
    series.loaded = sorted(series.snapshots.keys() & plan["dates"])
    facts, outcome = Facts(), None
    if series.loaded:
        run.warnings.extend(spec["warnings"])
        run.progress("writing")
        check_layout(spark, spec, run)
        facts, outcome = _write(spark, making, holder)
    series.run_id = run.run_id
    series.save({})
    dates = list(_dates(making, outcome))
    if plan["dates"] and not series.loaded:
        cause = next((f" The first, {it['date']}: {it['reason']}" for it in dates), "")
        is_fault = is_bronze(spec) or series.failed.keys() & plan["dates"]
        facts = Facts(status="failed" if is_fault else "skipped", reason=f"No date could be loaded.{cause}")
    run.warnings.extend(_warnings(series))
    return facts | {"dates": dates}


def _changed_since_planned(spark: SparkSession, spec: JobSpec, plan: BackfillSpec, run: Run) -> str | None:
    """Returns a table that another run has loaded or restored since the plan was made."""
    own = {table["path"] for table in spec["tables"]}
    for path, loaded_at in plan["basis"].items():
        record = LoadRecord(spark, run.locate(path))
        if (record.last.loaded_at if record.last else 0) == loaded_at:
            continue
        if record.last and record.last.run_id == run.run_id:
            continue
        if path in own:
            # Opening the load log may have settled commits that the planner cannot. The next plan is to see them.
            record.save()
        return path
    return None


def _rebuild_from_stream(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    """A stream's table still has every change, but not the date of the run that took it."""
    changes = changes_settings(spec)
    if changes and reads_run_date(changes["deleted_when"]) and not run.force:
        raise LakeError(
            "deleted_when reads :run_date, and its stream does not say which run took each change, so nothing was "
            "written. Use a column of the changes in its place, or add --force to use today's date for all of them."
        )
    code = [
        spec["transform"] and spec["transform"]["text"],
        *(it["condition"] for it in spec["tables"][0]["expectations"]),
    ]
    if any("run_date" in (text or "") for text in code):
        run.warnings.append("Its code reads run_date, which in a rebuild from a stream is today for every change.")
    facts = load(spark, spec, run)
    (table,) = facts["tables"]
    history = history_spec(spec)
    assert history
    facts["rebuilt"] = compare_rebuild(
        spark, run.locate(spec["tables"][0]["path"]), table, history, spec["masked_columns"]
    )
    return facts


def _holder(
    spec: JobSpec, maker: RawSnapshotSource | TransformSnapshotSource, dates: list[str]
) -> tuple[Series, str] | None:
    """A history that takes its input as it is needs no copy of it, but that input's series and table."""
    table = spec["tables"][0]
    if not history_spec(spec) or spec["transform"] or table["expectations"] or table["quarantine"]:
        return None
    assert isinstance(maker, TransformSnapshotSource)
    (it,) = maker.inputs
    has_each = all(it.in_force(date) == date and date in it.series.snapshots for date in filter(maker.is_due, dates))
    return (it.series, it.source["view"]) if has_each and it.series.run_id and not it.source["history"] else None


def _write(
    spark: SparkSession, making: SeriesBuilder, holder: tuple[Series, str] | None
) -> tuple[Facts, BackfillResult | None]:
    spec, run, series = making.spec, making.run, making.series
    results, schemas, outcome, facts = [], {}, None, Facts()
    for table in spec["tables"]:
        name, record = table["name"], LoadRecord(spark, run.locate(table["path"]))
        source, view = holder or (series, name)
        batches = [
            Batch(own, commented(renamed(spec, rows), spec, table)) for own, rows in source.batches(view, series.loaded)
        ]
        if history := history_spec(spec):
            if holder and (
                missing := describe_unknown_pii_column(spec, [it for batch in batches for it in batch.rows.columns])
            ):
                raise LakeError(missing)
            for batch in batches:
                warn_of_left_out_columns(batch.rows, spec, run)
            outcome = _write_history(spark, making, batches)
            result, facts = _history_result(spark, making, history, record, outcome)
        else:
            result = write_tables.write_latest(
                spark, spec, run, series, table, write_tables.dates_to_record(record, series)
            )
        if not holder:
            write_tables.keep_rejected(series, run, table)
        result = with_zero_counts(result)
        for date in () if holder else series.loaded:
            add_row_counts(result, series.snapshots[date]["parts"][name]["tally"])
        run.warnings.extend(warnings_of(table, result["expectations"], result["read"]))
        result.setdefault("rows", 0)
        results.append(result)
        if result["data_changed"]:
            schemas[name] = max(batches, key=lambda batch: batch.dates[-1]).rows.schema
    update_comments(spark, spec, run, schemas)
    return facts | {"tables": results, "rows": sum(it["rows"] for it in results)}, outcome


def _write_history(spark: SparkSession, making: SeriesBuilder, batches: list[Batch]) -> BackfillResult:
    series = making.series

    def refuse(date: str, error: LakeError) -> None:
        series.failed[date] = str(error)
        making.stop_at_a_failure()

    outcome = write_tables.write_history(spark, making.spec, making.run, series, batches, refuse)
    series.loaded = [date for date in series.loaded if date not in series.failed]
    for date in series.failed:
        series.snapshots.pop(date, None)
    for date, warnings in outcome.warnings.items():
        series.snapshots[date]["warnings"] = [*series.snapshots[date]["warnings"], *warnings]
    return outcome


def _history_result(
    spark: SparkSession, making: SeriesBuilder, history: HistorySpec, before: LoadRecord, outcome: BackfillResult
) -> tuple[TableResult, Facts]:
    table, counts = making.spec["tables"][0], list(outcome.counts.values())
    result = TableResult(name=table["name"], rows=counts[-1].total if counts else 0, version=outcome.version)
    result |= {"data_changed": outcome.version != before.version, "rewrites": outcome.rewrites}
    facts = total_key_counts(counts)
    if making.plan["rebuild"]:
        facts["rebuilt"] = compare_rebuild(
            spark, making.run.locate(table["path"]), result, history, making.spec["masked_columns"]
        )
    return result, facts


def _dates(making: SeriesBuilder, outcome: BackfillResult | None) -> Iterator[DateResult]:
    series = making.series
    # Of several loads on one date, the last stands for the date.
    for date, key in {without_repeat_number(key): key for key in making.plan["dates"]}.items():
        if key in series.failed:
            yield DateResult(date=date, status="failed", reason=series.failed[key])
        elif key in making.skipped:
            yield DateResult(date=date, status="absent", reason=making.skipped[key])
        elif outcome and (it := outcome.counts.get(date)):
            yield DateResult(
                date=date,
                status="loaded",
                rows=it.total,
                new=it.new,
                changed=it.changed,
                expired=it.expired,
                unchanged=it.unchanged,
            )
        elif key in series.loaded:
            tallies = [part["tally"] for part in series.snapshots[key].get("parts", {}).values()]
            yield DateResult(date=date, status="loaded", rows=sum(it["read"] - it["quarantined"] for it in tallies))


def _warnings(series: Series) -> list[str]:
    """One for all that differ in their numbers alone."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for date in series.loaded:
        for text in dict.fromkeys(series.snapshots[date]["warnings"]):
            alike.setdefault(re.sub(r"\d[\d,.]*", "", text), []).append((without_repeat_number(date), text))
    return [f"{date}{f' and {len(more):,} more' if more else ''}: {text}" for (date, text), *more in alike.values()]
