"""
Implements `lake maintain`, which runs OPTIMIZE and VACUUM when they are due.

Maintenance changes no row, except to repair a history's structs that should be NULL (see `history/migrations.py`).
"""

import datetime as dt
import json
import math
from collections import Counter

from delta import DeltaTable
from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from medallion_lake.history.migrations import repair_null_structs
from medallion_lake.history.schema import read_history_schema
from medallion_lake.session import with_settings
from medallion_lake.tables.gold import alter_table, set_properties_clause
from medallion_lake.tables.layout import MULTIPLE_PAGES
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.side_files import SideFolder, vacuum_side_files
from medallion_lake.tables.writer import COMMIT_SETTINGS
from runtime.actions.loaded_tables import loaded_tables
from runtime.actions.rewrite import key_columns_of, optimize, read_layout_issue, repair_layout
from runtime.result import ResultFields, TableResult
from runtime.spec import JobSpec, Run

# The Delta log cannot tell when these tasks last ran: VACUUM makes no commit on S3, and an OPTIMIZE with nothing to do
# makes no commit anywhere.
_LAST_RUNS_FILE = "last.json"


def maintain(spark: SparkSession, spec: JobSpec, run: Run) -> ResultFields:
    tables = []
    for table in loaded_tables(spark, spec, run, quarantines=True):
        run.progress(f"maintaining {table['name']}")
        load_log = LoadLog(spark, table["path"])
        with with_settings(spark, COMMIT_SETTINGS):
            tables.append(
                _maintain_table(spark, spec, table["name"], table["path"], key_columns_of(spec, load_log.last), run)
            )
            if load_log.last and not run.dry_run:
                if tables[-1]["vacuum"] and load_log.last.business_key:
                    vacuum_side_files(spark, table["path"], load_log.entries(), spec["maintenance"]["retain_hours"])
                _update_load_log(LoadLog(spark, table["path"]))
    if any(result["vacuum"] for result in tables) and not run.dry_run:
        # Delete the files that an abandoned backfill left behind.
        Folder(spark, run.locate(spec["series_path"])).delete()
    return {"tables": tables}


def _maintain_table(spark: SparkSession, spec: JobSpec, name: str, path: str, key: list[str], run: Run) -> TableResult:
    table = DeltaTable.forPath(spark, path)
    folder = SideFolder.MAINTENANCE.of_table(spark, path)
    last_runs = folder.read_cache(_LAST_RUNS_FILE)
    policy = spec["maintenance"]
    layout_issue = read_layout_issue(spark, spec, path)

    def is_due(task: str, days: int) -> bool:
        return (
            run.force or task not in last_runs or (run.run_date - dt.date.fromisoformat(last_runs[task])).days >= days
        )

    files_per_partition = Counter(file.rpartition("/")[0] for file in table.toDF().inputFiles())
    has_too_many_files = max(files_per_partition.values(), default=0) > policy["max_files_per_partition"]
    due = {
        "optimize": bool(layout_issue) or has_too_many_files or is_due("optimize", policy["optimize_every_days"]),
        "vacuum": is_due("vacuum", policy["vacuum_every_days"]),
    }
    result = TableResult(name=name, optimize=due["optimize"], vacuum=due["vacuum"], flaw=layout_issue)
    result["files_before"] = result["files"] = files_per_partition.total()
    if run.dry_run or not any(due.values()):
        return result
    if due["optimize"] and key and spec["write"]["mode"] == "history":
        repair_null_structs(table, read_history_schema(table, key))
    if layout_issue:
        repair_layout(spark, path, key, layout_issue)
    if due["optimize"]:
        # The repair of that issue has already run OPTIMIZE.
        if layout_issue != MULTIPLE_PAGES:
            optimize(spark, path, key)
        result["files"] = len(DeltaTable.forPath(spark, path).toDF().inputFiles())
    if due["vacuum"]:
        _vacuum(spark, path, policy["retain_hours"])
    folder.write(_LAST_RUNS_FILE, json.dumps(last_runs | {task: run.run_date.isoformat() for task in due if due[task]}))
    return result


def _vacuum(spark: SparkSession, path: str, hours: float) -> None:
    table = DeltaTable.forPath(spark, path)
    # Beyond these retention periods, Delta forgets when a file was replaced, and VACUUM would delete the file as an old
    # untracked file.
    default_hours = {"delta.deletedFileRetentionDuration": 7 * 24, "delta.logRetentionDuration": 30 * 24}
    interval = f"interval {math.ceil(hours)} hours"
    for name, default in default_hours.items():
        if hours > default and table.detail().collect()[0]["properties"].get(name) != interval:
            alter_table(spark, path, set_properties_clause({name: interval}))
    with with_settings(spark, {"spark.databricks.delta.retentionDurationCheck.enabled": "false"}):
        table.vacuum(float(hours))


def _update_load_log(load_log: LoadLog) -> None:
    load_log.save()
    last = load_log.last
    # An upsert of partial files has a position too, but a repair needs the fingerprint of each of its dates.
    if last and last.position is not None and set(last.position) != {"batches", "rows"}:
        # A stream has an entry for each batch, and only a restore reads the old entries.
        load_log.delete_entries_before(load_log.delta_log.versions[0])
