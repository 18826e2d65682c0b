"""Warns about source columns that would otherwise disappear from a history silently."""

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.history.changes.rows import referenced_columns
from medallion_lake.history.reserved_names import is_excluded_by_default
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import DeltaLogFiles
from runtime.files.headers import format_names
from runtime.sources.bronze_columns import ALL_ADDED_COLUMNS
from runtime.sources.cdc.change_columns import to_change_rows
from runtime.spec import JobSpec, Run, history_spec

_FROM_SOURCE = "medallion.from_source"
"""
The metadata key that tags a `meta_*` or `_*` column of a silver or plain gold table as coming from bronze, rather than
from a transform.
"""


def warn_about_missing_columns(rows: DataFrame, name: str, path: str, run: Run) -> None:
    """Warns if a bronze table's next snapshot lacks columns that the stored table has."""
    new_columns = {column_name.lower() for column_name in rows.columns}
    stored_columns = _read_column_metadata(rows.sparkSession, path)
    missing = [old for old in stored_columns if old.lower() not in new_columns and old not in ALL_ADDED_COLUMNS]
    if missing:
        run.warnings.append(
            f"{name} lacks the column {format_names(missing)}, which it had at the last load. "
            "A history records it as NULL. "
            "If the column was renamed, add it to the history's renamed_columns."
        )


def tag_source_columns(rows: DataFrame, spec: JobSpec, run: Run) -> DataFrame:
    """Tags the `meta_*` and `_*` columns that came from bronze, so that a downstream history can recognize them."""
    if history_spec(spec):
        return rows
    for name in _reserved_source_columns(rows, spec, run):
        rows = rows.withColumn(
            name, column(name).alias(name, metadata=rows.schema[name].metadata | {_FROM_SOURCE: True})
        )
    return rows


def warn_about_reserved_columns(rows: DataFrame, spec: JobSpec, run: Run) -> None:
    """
    Warns if a history excludes `meta_*` or `_*` columns that came from the source.

    A history excludes such columns by default, but that rule is meant for the columns that a transform adds.
    """
    history = history_spec(spec)
    if not history or history["business_columns"] is not None:
        return
    reserved = _reserved_source_columns(rows, spec, run)
    if not reserved:
        return
    used = [*history["business_key"], *history["untracked_columns"]]
    if changes := to_change_rows(rows, spec, run):
        used += [changes.time or "", *changes.order, *referenced_columns(rows, changes.is_delete)]
    left_out = [name for name in reserved if name.lower() not in map(str.lower, used)]
    warning = (
        f"The history leaves out the source's column {format_names(left_out)}, as it does every meta_* and _* column. "
        "List the columns to keep in business_columns, or rename the column with renamed_columns."
    )
    if left_out and warning not in run.warnings:
        run.warnings.append(warning)


def _reserved_source_columns(rows: DataFrame, spec: JobSpec, run: Run) -> list[str]:
    """Returns the `meta_*` and `_*` columns of `rows` that originate in the source data."""
    reserved = [name for name in rows.columns if is_excluded_by_default(name) and name != DATE_COLUMN]
    reserved = [name for name in reserved if name not in ALL_ADDED_COLUMNS]
    if not reserved:
        return []
    from_source: set[str] = set()
    for source in spec["inputs"]:
        columns = _read_column_metadata(rows.sparkSession, run.locate(source["path"]))
        is_bronze = source["dataset"].startswith("bronze/")
        from_source |= {name.lower() for name, metadata in columns.items() if is_bronze or _FROM_SOURCE in metadata}
    return [name for name in reserved if name.lower() in from_source]


def _read_column_metadata(spark: SparkSession, path: str) -> dict[str, dict[str, object]]:
    """Returns each column's metadata, by column name. A table that does not exist yet has no columns."""
    if DeltaLogFiles(spark, path).latest < 0:
        return {}
    return {field.name: field.metadata for field in spark.read.format("delta").load(path).schema}
