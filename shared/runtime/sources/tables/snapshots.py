"""The source for silver and gold snapshots. It reads other tables, and applies the transform if there is one."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.history.renames import Renames
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import LoadLog
from runtime.result import ResultFields
from runtime.sources.batch import OnBatch, SourceBatch
from runtime.sources.tables.inputs import InputTables, read_inputs
from runtime.spec import JobSpec, Run, history_spec
from runtime.transforms.execute import isolated_session, run_transform
from runtime.transforms.parameters import Context


def derive_snapshot(spark: SparkSession, spec: JobSpec, run: Run, on_batch: OnBatch) -> ResultFields:
    run.progress("reading its inputs")
    inputs = read_inputs(spark, spec["inputs"], run)
    with open_derived_rows(spark, spec, run, inputs.tables) as rows:
        on_batch([SourceBatch(spec["tables"][0], rows, inputs.source_file, as_of=inputs.as_of)])
    if len(spec["inputs"]) == 1:
        return {}
    dates = LoadLog(spark, run.locate(spec["tables"][0]["path"])).dates
    stale_dates = [date for date in dates if run.load_date < date < inputs.until]
    return {"stale_dates": stale_dates} if stale_dates else {}


@contextmanager
def open_derived_rows(spark: SparkSession, spec: JobSpec, run: Run, tables: InputTables) -> Iterator[DataFrame]:
    with isolated_session(spark, spec["transform"]):
        yield derive_rows(spark, spec, run, tables)


def derive_rows(spark: SparkSession, spec: JobSpec, run: Run, tables: InputTables) -> DataFrame:
    if spec["transform"]:
        rows = run_transform(spark, spec["transform"], tables, Context.of(spec, run), run.warnings.append)
    else:
        (rows,) = tables.values()
        rows = rows.drop(*AUDIT_COLUMNS) if spec["inputs"][0]["history"] else rows
    return apply_renamed_columns(spec, rows)


def apply_renamed_columns(spec: JobSpec, rows: DataFrame) -> DataFrame:
    """Applies a history's renamed_columns, so that the rest of its config also fits a snapshot from before a rename."""
    history = history_spec(spec)
    if not history:
        return rows
    renames = Renames(history["renamed_columns"])
    rows = renames.apply(rows)
    if history["changes"] and spec["reads"] == "batches":
        # A stream's table has both the old and the new column, and each row has a value in only one of them.
        for old in [name for name in rows.columns if renames.is_renamed(name)]:
            new = renames.latest_name(old)
            rows = rows.withColumn(new, F.coalesce(column(new), column(old))).drop(old)
    return rows
