"""The source of silver and gold: other tables, through any transform."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.history.renames import Renames
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import LoadRecord
from runtime.result import Facts
from runtime.sources.batch import Candidate, Take
from runtime.sources.tables.inputs import Tables, read_inputs
from runtime.spec import JobSpec, Run
from runtime.transforms.execute import own_session, transformed
from runtime.transforms.parameters import Context


def derive(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    run.progress("reading its inputs")
    inputs = read_inputs(spark, spec["inputs"], run)
    with derived(spark, spec, run, inputs.tables) as rows:
        take([Candidate(spec["tables"][0], rows, inputs.source_file, as_of=inputs.as_of)])
    if len(spec["inputs"]) == 1:
        return {}
    dates = LoadRecord(spark, run.locate(spec["tables"][0]["path"])).dates
    return {"stale_dates": stale} if (stale := [it for it in dates if run.at < it < inputs.until]) else {}


@contextmanager
def derived(spark: SparkSession, spec: JobSpec, run: Run, tables: Tables) -> Iterator[DataFrame]:
    with own_session(spark, spec["transform"]):
        yield derived_rows(spark, spec, run, tables)


def derived_rows(spark: SparkSession, spec: JobSpec, run: Run, tables: Tables) -> DataFrame:
    if spec["transform"]:
        rows = transformed(spark, spec["transform"], tables, Context.of(spec, run), run.warnings.append)
    else:
        (rows,) = tables.values()
        rows = rows.drop(*AUDIT_COLUMNS) if spec["inputs"][0]["history"] else rows
    return renamed(spec, rows)


def renamed(spec: JobSpec, rows: DataFrame) -> DataFrame:
    """With a history's new names, so that the rest of its config holds for a snapshot from before a rename."""
    write = spec["write"]
    if write["mode"] != "history":
        return rows
    renames = Renames(write["renamed_columns"])
    rows = renames.applied(rows)
    # A stream's table has both columns, and each row a value in the one that it came with.
    for old in (it for it in rows.columns if write["changes"] and spec["reads"] == "batches" and renames.is_old(it)):
        rows = rows.withColumn(renames.last(old), F.coalesce(column(renames.last(old)), column(old))).drop(old)
    return rows
