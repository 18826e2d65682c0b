"""Records a date without computing it, if the tables already show the result of the same inputs and code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from medallion_lake.history.snapshot.diff import Counts
from medallion_lake.tables.load_log import DeltaLogFiles, LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import next_entry, record
from runtime.checks.quarantine import find_quarantined, quarantine
from runtime.checks.row_counts import RowCounts, add_row_counts, with_zero_counts
from runtime.fingerprints.code import is_reusable
from runtime.fingerprints.fingerprint import Fingerprint
from runtime.fingerprints.stored import find_shown_load, loads_of, open_load_log
from runtime.result import ResultFields, TableResult
from runtime.spec import JobSpec, Run, TableSpec, is_bronze
from runtime.writers.history import total_key_counts


def logged_checks(counts: RowCounts, warnings: list[str], file_names: Sequence[str] | None) -> dict[str, Any]:
    """
    Returns `Entry.checks`. Warnings and quarantined rows name the source's files, so they hold only for the same names.
    `file_names` is empty for silver and gold, and None if the names are not known.
    """
    names = list(file_names) if file_names is not None and (warnings or counts["quarantined"]) else None
    return {"counts": counts, "warnings": warnings, "file_names": names}


@dataclass(frozen=True)
class _ReusableTable:
    table: TableSpec
    load_log: LoadLog
    load: Entry
    counts: RowCounts
    warnings: list[str]
    rows: int


def reuse_tables(
    spark: SparkSession | None, spec: JobSpec, run: Run, load: Entry, file_names: Sequence[str] = ()
) -> ResultFields | None:
    """
    Adds `load` to the load log of each of the dataset's tables, and returns the result that a full load would have.

    Returns None, and records nothing, unless every table can be reused.
    """
    if run.no_reuse or not is_reusable(spec):
        return None
    tables = []
    for table in spec["tables"]:
        if not (reusable := _find_reusable(spark, spec, table, run, load, file_names)):
            return None
        tables.append(reusable)
    # A full load would quarantine the same rows again, under this run. Copying them is the one step that needs Spark.
    rejected = []
    for reusable in tables:
        count = reusable.counts["quarantined"]
        if count:
            rows = find_quarantined(spark or run.start_spark(), reusable.table, run, reusable.load, load)
            if rows.count() != count:
                return None
            if reusable.load.run_id != run.run_id:
                rejected.append((rows, count, reusable.table))
    results = [_record(reusable, spec, run, load) for reusable in tables]
    for rows, count, table in rejected:
        quarantine(rows, count, table, run)
    fields = ResultFields(reused=True, tables=results)
    if spec["write"]["mode"] == "history":
        fields |= total_key_counts([Counts(new=0, changed=0, expired=0, unchanged=tables[0].rows)])
    return fields


def fingerprint_if_unchanged(load_log: LoadLog, spec: JobSpec, run: Run, new: Fingerprint) -> dict[str, Any] | None:
    """
    Returns the fingerprint to record if the load turns out to change no row. It keeps the identity of the rows, so that
    the tables downstream can be reused.

    Returns None if a table that is overwritten should not be compared first. The comparison reads every row.
    """
    shown = find_shown_load(load_log, run.load_date)
    if not shown:
        return None
    old = Fingerprint.of(shown)
    may_be_equal = old.settings == new.settings and (not is_bronze(spec) or old.content == new.content)
    if spec["write"]["mode"] == "overwrite" and (run.no_reuse or is_reusable(spec) or not may_be_equal):
        return None
    return replace(new, rows=old.rows).to_dict()


def _find_reusable(
    spark: SparkSession | None, spec: JobSpec, table: TableSpec, run: Run, new: Entry, file_names: Sequence[str]
) -> _ReusableTable | None:
    load_log = open_load_log(spark, run, table["path"])
    shown = find_shown_load(load_log, run.load_date)
    newest = loads_of(load_log).newest
    if not (shown and shown.checks and newest):
        return None
    wanted = Fingerprint.of(new)
    # A later load with other settings may have changed the history's columns or its key.
    has_same_settings = not shown.business_key or Fingerprint.of(newest).settings == wanted.settings
    if Fingerprint.of(shown).key != wanted.key or not has_same_settings:
        return None
    # A job that was interrupted after its commit may not have set the table's comments and PII tags.
    last_result = Folder(spark, run.locate(spec["results_path"])).read_cache(f"{newest.run_id}.json")
    if not newest.reused and last_result.get("status") != "succeeded":
        return None
    counts, warnings = shown.checks["counts"], shown.checks["warnings"]
    if (warnings or counts["quarantined"]) and shown.checks["file_names"] != list(file_names):
        return None
    if table["quarantine"] and DeltaLogFiles(spark, run.locate(table["quarantine"]["path"])).latest < 0:
        return None
    rows = _count_rows(load_log, shown)
    # A history refuses an empty snapshot every time, unless it is forced or may stay empty.
    if rows is None or (shown.business_key and not rows and not spec["write"].get("may_stay_empty")):
        return None
    return _ReusableTable(table, load_log, shown, counts, warnings, rows)


def _count_rows(load_log: LoadLog, load: Entry) -> int | None:
    """Returns the number of rows in the load's snapshot. For a table that was overwritten, only its commit has that."""
    if load.business_key:
        return load.keys_compared - load.counts["expired"]
    if "rows" in load.counts:
        return load.counts["rows"]
    if load.version not in load_log.delta_log.versions:
        return None
    rows = load_log.delta_log.commit(load.version).get("operationMetrics", {}).get("numOutputRows")
    return None if rows is None else int(rows)


def _record(reusable: _ReusableTable, spec: JobSpec, run: Run, load: Entry) -> TableResult:
    old, rows = reusable.load, reusable.rows
    is_history = bool(old.business_key)
    entry = replace(
        load,
        business_key=old.business_key,
        counts=dict.fromkeys(old.counts, 0) | {"unchanged": rows} if is_history else {"rows": rows},
        fingerprint=replace(Fingerprint.of(load), rows=Fingerprint.of(old).rows).to_dict(),
        checks=old.checks,
        reused=True,
    )
    whole_days = spec["grain"] == "day" and not is_history
    version = record(reusable.load_log, next_entry(reusable.load_log, entry, whole_days))
    run.warnings.extend(warning for warning in reusable.warnings if warning not in run.warnings)
    result = TableResult(
        name=reusable.table["name"], rows=rows, version=version, data_changed=False, schema_changed=False, reused=True
    )
    result = with_zero_counts(result)
    add_row_counts(result, reusable.counts)
    # The rows of a table without checks are counted only by the write.
    result["read"] = result["read"] or rows
    return result | {"examples": [], "rewrites": []} if is_history else result
