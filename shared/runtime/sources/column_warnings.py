"""Warnings for a source's columns that would otherwise leave a history without a word."""

import re

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.history.changes.rows import references
from medallion_lake.history.reserved_names import is_left_out
from medallion_lake.history.schema import DATE
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import Log
from runtime.files.headers import listing
from runtime.sources.cdc.change_columns import change_rows
from runtime.spec import JobSpec, Run

_FROM_SOURCE = "medallion.from_source"
"""In the metadata of a `meta_*` or `_*` column of silver or plain gold: it came from bronze, not from a transform."""

_ADDED_BY_BRONZE = re.compile(
    "meta_run_id|_rescued_data|_ingested_at|_ingestion_timestamp|_kafka_(topic|partition|offset|timestamp|key)"
    "|_file_(name|path|size|modification_time|line)|_change_(op|time|position|unavailable)"
)


def warn_of_lost_columns(rows: DataFrame, name: str, path: str, run: Run) -> None:
    """Compares a bronze table's next snapshot with the one that it holds."""
    kept = {it.lower() for it in rows.columns}
    had = _columns_at(rows.sparkSession, path)
    if lost := [it for it in had if it.lower() not in kept and not _ADDED_BY_BRONZE.fullmatch(it)]:
        run.warnings.append(
            f"{name} lacks the column {listing(lost)}, which it had at the last load. A history records it as NULL. "
            "If it was renamed, say so in the history's renamed_columns."
        )


def with_source_marks(rows: DataFrame, spec: JobSpec, run: Run) -> DataFrame:
    """Marks the `meta_*` and `_*` columns that came from bronze, so that a history downstream can tell them."""
    own = [] if spec["write"]["mode"] == "history" else _reserved_source_columns(rows, spec, run)
    for name in own:
        rows = rows.withColumn(
            name, column(name).alias(name, metadata=rows.schema[name].metadata | {_FROM_SOURCE: True})
        )
    return rows


def warn_of_left_out_columns(rows: DataFrame, spec: JobSpec, run: Run) -> None:
    """A history leaves out `meta_*` and `_*` columns. That is meant for those that a transform adds."""
    write = spec["write"]
    if write["mode"] != "history" or write["business_columns"] is not None:
        return
    if not (own := _reserved_source_columns(rows, spec, run)):
        return
    used = [*write["business_key"], *write["untracked_columns"]]
    if changes := change_rows(rows, spec, run):
        used += [changes.time or "", *changes.order, *references(rows, changes.deletes)]
    left_out = [name for name in own if name.lower() not in map(str.lower, used)]
    warning = (
        f"The history leaves out the source's column {listing(left_out)}, as it does every meta_* and _* column. "
        "List the columns to keep in business_columns, or give it another name in renamed_columns."
    )
    if left_out and warning not in run.warnings:
        run.warnings.append(warning)


def _reserved_source_columns(rows: DataFrame, spec: JobSpec, run: Run) -> list[str]:
    reserved = [it for it in rows.columns if is_left_out(it) and it != DATE]
    reserved = [it for it in reserved if not _ADDED_BY_BRONZE.fullmatch(it)]
    from_source: set[str] = set()
    for source in spec["inputs"] if reserved else ():
        columns = _columns_at(rows.sparkSession, run.locate(source["path"]))
        is_bronze = source["dataset"].startswith("bronze/")
        from_source |= {name.lower() for name, metadata in columns.items() if is_bronze or _FROM_SOURCE in metadata}
    return [it for it in reserved if it.lower() in from_source]


def _columns_at(spark: SparkSession, path: str) -> dict[str, dict[str, object]]:
    """Returns each column's metadata by its name. A table that does not exist yet has no columns."""
    if Log(spark, path).latest < 0:
        return {}
    return {field.name: field.metadata for field in spark.read.format("delta").load(path).schema}
