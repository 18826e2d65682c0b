"""Returns a bronze or silver table to its latest snapshot, which a late load has overwritten."""

from dataclasses import replace
from functools import partial

from pyspark.sql import SparkSession

from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import find_last_write
from medallion_lake.tables.writer import commit, next_moment
from runtime.result import TableResult
from runtime.spec import Run, TableSpec


def return_to_latest(spark: SparkSession, run: Run, table: TableSpec) -> TableResult | None:
    """
    Restores the Delta version that held the latest snapshot, so no code runs. Returns None if the table holds it.

    The load log records this as maintenance, so that `lake restore --undo` undoes the late load and not this step.
    """
    load_log = LoadLog(spark, run.locate(table["path"]))
    last = load_log.last
    latest = find_last_write(load_log.entries(), load_log.dates[-1]) if last else None
    if not (last and latest) or last.run_date == latest.run_date:
        return None
    entry = replace(
        last.as_maintenance(load_log.version),
        run_date=latest.run_date,
        source_file=latest.source_file,
        sample=latest.sample,
        as_of=latest.as_of,
        restored_at=next_moment(load_log),
    )
    write = None
    if latest.version < load_log.version and load_log.table:
        write = partial(load_log.table.restoreToVersion, latest.version)
    version = commit(spark, load_log, entry, write)
    return TableResult(name=table["name"], version=version, data_changed=bool(write), returned_to=latest.run_date)
