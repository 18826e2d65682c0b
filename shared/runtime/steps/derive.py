"""The source of silver and gold: other tables, through any transform."""

from contextlib import AbstractContextManager, nullcontext

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.temporal.schema import AUDIT_COLUMNS
from runtime.result import Facts
from runtime.spec import JobSpec, Run
from runtime.steps.inputs import Tables, read_inputs
from runtime.steps.parameters import Context
from runtime.steps.source import Candidate, Take
from runtime.steps.transform import transformed


def derive(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    run.progress("reading its inputs")
    tables, source_file = read_inputs(spark, spec["inputs"], run)
    with derived(spark, spec, run, tables) as rows:
        take([Candidate(spec["tables"][0], rows, source_file)])
    return {}


def derived(spark: SparkSession, spec: JobSpec, run: Run, tables: Tables) -> AbstractContextManager[DataFrame]:
    if spec["transform"]:
        return transformed(spark, spec["transform"], tables, Context.of(spec, run), run.warnings.append)
    (rows,) = tables.values()
    return nullcontext(rows.drop(*AUDIT_COLUMNS) if spec["inputs"][0]["history"] else rows)
