"""`lake maintain`: OPTIMIZE and VACUUM, where they are due. Neither changes a row, but for hollow structs."""

import datetime as dt
import json
import math
from collections import Counter

from delta import DeltaTable
from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from medallion_lake.history.migrations import mend_hollow_structs
from medallion_lake.history.schema import layout_of
from medallion_lake.session import with_settings
from medallion_lake.tables.gold import alter, setting
from medallion_lake.tables.layout import PAGES
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.side_files import SideFolder, vacuum_side_files
from medallion_lake.tables.writer import COMMIT_SETTINGS
from runtime.actions.loaded_tables import loaded_tables
from runtime.actions.rewrite import cure, flaw_of, key_of, optimize
from runtime.result import Facts, TableResult
from runtime.spec import JobSpec, Run

# The log cannot say when they last ran: on S3 a VACUUM makes no commit, and an idle OPTIMIZE makes none anywhere.
_STATE = "last.json"


def maintain(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    tables = []
    for table in loaded_tables(spark, spec, run, quarantines=True):
        run.progress(f"maintaining {table['name']}")
        record = LoadRecord(spark, table["path"])
        with with_settings(spark, COMMIT_SETTINGS):
            tables.append(_maintain(spark, spec, table["name"], table["path"], key_of(spec, record.last), run))
            if record.last and not run.dry_run:
                if tables[-1]["vacuum"] and record.last.business_key:
                    vacuum_side_files(spark, table["path"], record.entries(), spec["maintenance"]["retain_hours"])
                _enter(LoadRecord(spark, table["path"]))
    if any(it["vacuum"] for it in tables) and not run.dry_run:
        # What a backfill that was given up has left.
        Folder(spark, run.locate(spec["series_path"])).delete()
    return {"tables": tables}


def _maintain(spark: SparkSession, spec: JobSpec, name: str, path: str, key: list[str], run: Run) -> TableResult:
    table, folder = DeltaTable.forPath(spark, path), SideFolder.MAINTENANCE.of_table(spark, path)
    last, policy, flaw = folder.read_cache(_STATE), spec["maintenance"], flaw_of(spark, spec, path)

    def is_due(task: str, days: int) -> bool:
        return run.force or task not in last or (run.run_date - dt.date.fromisoformat(last[task])).days >= days

    files = Counter(file.rpartition("/")[0] for file in table.toDF().inputFiles())
    crowded = max(files.values(), default=0) > policy["max_files_per_partition"]
    due = {
        "optimize": bool(flaw) or crowded or is_due("optimize", policy["optimize_every_days"]),
        "vacuum": is_due("vacuum", policy["vacuum_every_days"]),
    }
    result = TableResult(name=name, optimize=due["optimize"], vacuum=due["vacuum"], flaw=flaw)
    result["files_before"] = result["files"] = files.total()
    if run.dry_run or not any(due.values()):
        return result
    if due["optimize"] and key and spec["write"]["mode"] == "history":
        mend_hollow_structs(table, layout_of(table, key))
    if flaw:
        cure(spark, path, key, flaw)
    if due["optimize"]:
        # That cure is an OPTIMIZE itself.
        if flaw != PAGES:
            optimize(spark, path, key)
        result["files"] = len(DeltaTable.forPath(spark, path).toDF().inputFiles())
    if due["vacuum"]:
        _vacuum(spark, path, policy["retain_hours"])
    folder.write(_STATE, json.dumps(last | {task: run.run_date.isoformat() for task in due if due[task]}))
    return result


def _vacuum(spark: SparkSession, path: str, hours: float) -> None:
    table = DeltaTable.forPath(spark, path)
    # Past its own limits, Delta forgets when a file was replaced, and VACUUM would take the file for an old stray.
    limits = {"delta.deletedFileRetentionDuration": 7 * 24, "delta.logRetentionDuration": 30 * 24}
    wanted = f"interval {math.ceil(hours)} hours"
    for name in (name for name, default in limits.items() if hours > default):
        if table.detail().collect()[0]["properties"].get(name) != wanted:
            alter(spark, path, setting({name: wanted}))
    with with_settings(spark, {"spark.databricks.delta.retentionDurationCheck.enabled": "false"}):
        table.vacuum(float(hours))


def _enter(record: LoadRecord) -> None:
    record.save()
    if record.last and record.last.position is not None:
        # A stream has an entry for each batch, and only a restore reads the old ones.
        record.forget_before(record.log.versions[0])
