"""`lake restore`: a dataset's tables, and their records of loads, as they were. It adds a version and removes none."""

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
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.side_files import are_side_files_vacuumed, require_side_files
from medallion_lake.tables.writer import commit, next_moment
from runtime.actions.loaded_tables import loaded_tables
from runtime.actions.rewrite import cure, flaw_of, key_of
from runtime.result import Facts, TableResult
from runtime.spec import JobSpec, NamedPath, Run
from runtime.writers.comments import update_comments

_GONE = ("FileNotFoundException", "VersionNotFound", "Cannot time travel", "DELTA_TRUNCATED_TRANSACTION_LOG")
_TOGGLED = (
    "Its last step was a restore, and --undo takes that back, so the load is in force again. To go further back, "
    "give a number of loads, as in --undo 2."
)


@dataclass(frozen=True)
class _Target:
    table: NamedPath
    record: LoadRecord
    entry: Entry
    version: int


def restore(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    targets = [_target(table, LoadRecord(spark, table["path"]), run) for table in loaded_tables(spark, spec, run)]
    if len({target.entry.run_id for target in targets}) > 1:
        raise LakeError("That would leave its tables with loads of different runs. Give a --timestamp between runs.")
    # No table goes back unless all of them can.
    rows = [_rows_at(spark, target) for target in targets]
    tables = [_restored(spark, spec, it, run) | {"rows": count} for it, count in zip(targets, rows, strict=True)]
    if not run.dry_run:
        # The comments have gone back too.
        update_comments(spark, spec, run, {})
    return {"tables": tables, "rows": sum(rows)}


def _target(table: NamedPath, record: LoadRecord, run: Run) -> _Target:
    name, entries, to = table["name"], record.entries(), run.to
    if not record.last:
        raise LakeError(f"{name} has lost its record of loads. Put its _loads folder back from a backup.")
    if "version" in to:
        version = int(to["version"])
        if version > record.version:
            raise LakeError(
                f"{name} has no version {version}: its latest is {record.version}. lake history lists them."
            )
        entry = next((each for each in entries if each.version <= version), None)
    elif "timestamp" in to:
        moment = round(dt.datetime.fromisoformat(to["timestamp"]).timestamp() * 1e6)
        newest_first = reversed(record.log.versions)
        version = next((each for each in newest_first if record.log.commit(each)["timestamp"] * 1000 <= moment), -1)
        entry = next((each for each in entries if each.version <= version and each.moment <= moment), None)
    elif "loads" in to:
        entry = next(entries, None)
        for _ in range(int(to["loads"])):
            entry = entry and _before_load(entries, entry)
        version = entry.version if entry else -1
    else:
        # A load that changed nothing has an entry and no version, so this goes by entries.
        undone = next((each for each in entries if each.operation != "maintenance"), None)
        if undone and undone.operation == "restore" and _TOGGLED not in run.warnings:
            run.warnings.append(_TOGGLED)
        entry = next(entries, None)
        version = entry.version if entry else -1
    if not entry:
        raise LakeError(
            f"{name} has no earlier load to go back to, so nothing was changed. lake history lists its loads. "
            "To replace one, load the right file under its date."
        )
    return _Target(table, record, entry, version)


def _before_load(entries: Iterator[Entry], entry: Entry) -> Entry | None:
    """A restore or maintenance has the `loaded_at` of the load that was then in force."""
    for each in chain([entry], entries):
        if each.loaded_at == entry.loaded_at and each.operation not in ("restore", "maintenance"):
            break
    return next(entries, None)


def _rows_at(spark: SparkSession, target: _Target) -> int:
    """Opens every file of the version, which a plain count would not."""
    if are_side_files_vacuumed(spark, target.table["path"], target.entry):
        raise _gone(target)
    require_side_files(spark, target.table["path"], target.entry)
    try:
        rows = spark.read.format("delta").option("versionAsOf", target.version).load(target.table["path"])
        return int(rows.select(F.input_file_name().alias("file")).agg(F.count("*"), F.max("file")).collect()[0][0])
    except (PySparkException, Py4JJavaError) as error:
        if not any(sign in str(error) for sign in _GONE):
            raise
        raise _gone(target) from None


def _gone(target: _Target) -> LakeError:
    return LakeError(
        f"Version {target.version} of {target.table['name']} is gone: VACUUM or log clean-up has removed its "
        "files, so nothing was changed. To replace a load, load the right file under its date."
    )


def _restored(spark: SparkSession, spec: JobSpec, target: _Target, run: Run) -> TableResult:
    record, version, path = target.record, target.record.version, target.table["path"]
    if not run.dry_run:
        run.progress(f"restoring {target.table['name']}")
        write = partial(DeltaTable.forPath(spark, path).restoreToVersion, target.version)
        entry = target.entry.restored(record.version, next_moment(record))
        was_flawed = flaw_of(spark, spec, path)
        version = commit(spark, record, entry, write if target.version < record.version else None)
        # The files from before a cure are back.
        if not was_flawed and (flaw := flaw_of(spark, spec, path)):
            cure(spark, path, key_of(spec, entry), flaw)
    return {
        "name": target.table["name"],
        "restored_version": target.version,
        "restored_load": {"run_date": target.entry.run_date, "run_id": target.entry.run_id},
        "version": version,
    }
