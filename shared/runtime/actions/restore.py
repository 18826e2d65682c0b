"""Implements `lake restore`, which returns a dataset's tables and load logs to an earlier state in a new version."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

from delta import DeltaTable
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.side_files import are_side_files_vacuumed, require_side_files
from medallion_lake.tables.writer import commit, next_moment
from runtime.actions.loaded_tables import loaded_tables
from runtime.actions.rewrite import key_columns_of, read_layout_issue, repair_layout
from runtime.result import ResultFields, TableResult
from runtime.spec import JobSpec, NamedPath, Run
from runtime.writers.comments import update_comments

_MISSING_VERSION_ERRORS = (
    "FileNotFoundException",
    "VersionNotFound",
    "Cannot time travel",
    "DELTA_TRUNCATED_TRANSACTION_LOG",
)
_UNDOING_A_RESTORE = (
    "The last operation was a restore, and --undo reverses it, so the load that it undid is in effect again. To go "
    "further back, give a number of loads, as in --undo 2."
)


@dataclass(frozen=True)
class _Target:
    table: NamedPath
    load_log: LoadLog
    entry: Entry
    version: int


def restore(spark: SparkSession, spec: JobSpec, run: Run) -> ResultFields:
    targets = [_find_target(table, LoadLog(spark, table["path"]), run) for table in loaded_tables(spark, spec, run)]
    if len({target.entry.run_id for target in targets}) > 1:
        raise LakeError(
            "That restore would leave the dataset's tables with loads from different runs. Use a --timestamp that is "
            "between two runs."
        )
    # Read every table's target version first, so that either all tables are restored or none.
    rows = [_count_rows(spark, target) for target in targets]
    tables = [
        _restore_table(spark, spec, target, run) | {"rows": count} for target, count in zip(targets, rows, strict=True)
    ]
    if not run.dry_run:
        # RESTORE also brought back the old comments.
        update_comments(spark, spec, run, {})
    return {"tables": tables, "rows": sum(rows)}


def _find_target(table: NamedPath, load_log: LoadLog, run: Run) -> _Target:
    name = table["name"]
    entries = load_log.entries()
    requested = run.to
    if not load_log.last:
        raise LakeError(f"{name} has lost its load log. Put its _loads folder back from a backup.")
    if "version" in requested:
        version = int(requested["version"])
        if version > load_log.version:
            raise LakeError(
                f"{name} has no version {version}: its latest is {load_log.version}. lake history lists them."
            )
        entry = next((candidate for candidate in entries if candidate.version <= version), None)
    elif "timestamp" in requested:
        moment = round(dt.datetime.fromisoformat(requested["timestamp"]).timestamp() * 1e6)
        newest_first = reversed(load_log.delta_log.versions)
        version = next(
            (number for number in newest_first if load_log.delta_log.commit(number)["timestamp"] * 1000 <= moment),
            -1,
        )
        entry = next(
            (candidate for candidate in entries if candidate.version <= version and candidate.moment <= moment), None
        )
    elif "loads" in requested:
        entry = next(entries, None)
        for _ in range(int(requested["loads"])):
            if entry:
                entry = _entry_before_load(entries, entry)
        version = entry.version if entry else -1
    else:
        # A load that changed nothing has an entry but no version, so --undo steps back through the entries.
        undone = next((candidate for candidate in entries if candidate.operation != "maintenance"), None)
        if undone and undone.operation == "restore" and _UNDOING_A_RESTORE not in run.warnings:
            run.warnings.append(_UNDOING_A_RESTORE)
        entry = next(entries, None)
        version = entry.version if entry else -1
    if not entry:
        raise LakeError(
            f"{name} has no earlier load to go back to, so nothing was changed. lake history lists its loads. "
            "To replace a load, load the right file under its date."
        )
    return _Target(table, load_log, entry, version)


def _entry_before_load(entries: Iterator[Entry], entry: Entry) -> Entry | None:
    """
    Advances `entries` past the load that is in effect at `entry`, and returns the entry before that load. The entry of
    a restore or of maintenance has the `loaded_at` of the load that is in effect.
    """
    for candidate in chain([entry], entries):
        if candidate.loaded_at == entry.loaded_at and candidate.operation not in ("restore", "maintenance"):
            break
    return next(entries, None)


def _count_rows(spark: SparkSession, target: _Target) -> int:
    """
    Returns the target version's row count, and raises if any of its files is gone. A plain count would open no file.
    """
    if are_side_files_vacuumed(spark, target.table["path"], target.entry):
        raise _version_gone_error(target)
    require_side_files(spark, target.table["path"], target.entry)
    try:
        rows = spark.read.format("delta").option("versionAsOf", target.version).load(target.table["path"])
        return int(rows.select(F.input_file_name().alias("file")).agg(F.count("*"), F.max("file")).collect()[0][0])
    except (PySparkException, Py4JJavaError) as error:
        if not any(text in str(error) for text in _MISSING_VERSION_ERRORS):
            raise
        raise _version_gone_error(target) from None


def _version_gone_error(target: _Target) -> LakeError:
    return LakeError(
        f"Version {target.version} of {target.table['name']} is gone: VACUUM or log clean-up has removed its "
        "files, so nothing was changed. To replace a load, load the right file under its date."
    )


def _restore_table(spark: SparkSession, spec: JobSpec, target: _Target, run: Run) -> TableResult:
    load_log = target.load_log
    version = load_log.version
    path = target.table["path"]
    if not run.dry_run:
        run.progress(f"restoring {target.table['name']}")
        write = partial(DeltaTable.forPath(spark, path).restoreToVersion, target.version)
        entry = target.entry.as_restore(load_log.version, next_moment(load_log))
        had_layout_issue = read_layout_issue(spark, spec, path)
        version = commit(spark, load_log, entry, write if target.version < load_log.version else None)
        # RESTORE may have brought back files from before a layout repair.
        if not had_layout_issue and (layout_issue := read_layout_issue(spark, spec, path)):
            repair_layout(spark, path, key_columns_of(spec, entry), layout_issue)
    return {
        "name": target.table["name"],
        "restored_version": target.version,
        "restored_load": {"run_date": target.entry.run_date, "run_id": target.entry.run_id},
        "version": version,
    }
