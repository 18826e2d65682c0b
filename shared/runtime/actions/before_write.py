"""The steps that a load and a backfill both take before they write a table."""

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.tables.layout import UNWANTED_DELETION_VECTORS
from medallion_lake.tables.load_log import DeltaLogFiles
from runtime.actions.rewrite import describe_layout_issue, read_layout_issue, repair_layout
from runtime.fingerprints.stored import open_load_log
from runtime.sources.column_warnings import tag_source_columns
from runtime.spec import JobSpec, Run, TableSpec, is_bronze
from runtime.writers.comments import with_comments


def add_column_metadata(rows: DataFrame, spec: JobSpec, table: TableSpec, run: Run) -> DataFrame:
    """Adds the columns' comments. In silver and gold, it also tags the reserved columns that came from bronze."""
    rows = with_comments(rows, spec, table)
    return rows if is_bronze(spec) else tag_source_columns(rows, spec, run)


def check_layout(spark: SparkSession, spec: JobSpec, run: Run) -> bool:
    """
    Removes a gold table's deletion vectors if its config rules them out, and warns of any other layout issue. Returns
    whether the table is free of layout issues now.
    """
    table = spec["tables"][0]
    path = run.locate(table["path"])
    if "deletion_vectors" not in spec["write"] or DeltaLogFiles(spark, path).latest < 0:
        return True
    issue = read_layout_issue(spark, spec, path)
    if issue == UNWANTED_DELETION_VECTORS:
        # A crawler cannot read deletion vectors. After a change to "catalog": "crawler", the repair cannot wait for
        # maintenance, because the crawler runs right after this load.
        run.progress("removing deletion vectors")
        repair_layout(spark, path, [], UNWANTED_DELETION_VECTORS)
    elif issue:
        run.warnings.append(describe_layout_issue(spec, table["name"], issue))
        return False
    return True


def check_sample_mixing(spark: SparkSession | None, spec: JobSpec, run: Run) -> None:
    """Refuses to load sample rows after real rows, and warns of the reverse, since a history would keep both."""
    if not is_bronze(spec):
        return
    last = open_load_log(spark, run, spec["tables"][0]["path"]).last
    if last and run.sample and not last.sample and not run.force:
        raise LakeError(
            "The dataset holds real data, and --sample would mix made-up rows into its history. "
            "Use another --warehouse."
        )
    if last and last.sample and not run.sample:
        run.warnings.append(
            "The dataset held made-up sample rows, which stay in any history built on it. "
            "For real data, use a new --warehouse."
        )
