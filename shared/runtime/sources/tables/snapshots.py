"""The source for silver and gold snapshots. It reads other tables, and applies the transform if there is one."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.history.renames import Renames
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.plain import require_no_history, require_no_later_date
from runtime.fingerprints.reuse import reuse_tables
from runtime.fingerprints.stored import open_load_log
from runtime.result import ResultFields
from runtime.sources.batch import OnBatch, SourceBatch
from runtime.sources.tables.inputs import Inputs, InputTables
from runtime.spec import JobSpec, Run, history_spec
from runtime.transforms.execute import isolated_session, run_transform
from runtime.transforms.parameters import Context


def derive_snapshot(spark: SparkSession | None, spec: JobSpec, run: Run, on_batch: OnBatch) -> ResultFields:
    run.progress("reading its inputs")
    table = spec["tables"][0]
    inputs = Inputs(spark, spec["inputs"], run)
    if spec["write"]["mode"] == "merge":
        load_log = open_load_log(spark, run, table["path"])
        require_no_history(load_log, run.locate(table["path"]))
        require_no_later_date(load_log, run.load_date, whole_days=spec["grain"] == "day")
    fingerprint = inputs.fingerprint(spec)
    load = Entry(
        run.load_date, run.run_id, inputs.source_file, run.sample, as_of=inputs.as_of, fingerprint=fingerprint.to_dict()
    )
    if reused := reuse_tables(spark, spec, run, load):
        return reused
    with open_derived_rows(spark or run.start_spark(), spec, run, inputs.open_tables()) as rows:
        on_batch([SourceBatch(table, rows, inputs.source_file, as_of=inputs.as_of, fingerprint=fingerprint)])
    return {}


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
