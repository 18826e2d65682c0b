"""Spark's reading of the files that `staging` has written."""

from urllib.parse import quote

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.filesystem import literal_pattern
from medallion_lake.history.schema import DATE
from medallion_lake.tables.columns import quoted, text_literal
from runtime.files.cells.notation import FIRST, SECOND, spark_format
from runtime.files.staging.splits import tag_of
from runtime.spec import ColumnSpec

Settled = dict[str, list[tuple[int, int | None]]]
"""For each column's name, the files that have doubtful cells in it, each with how they are read."""


def date_folder(date: str) -> str:
    """Hadoop takes no colon in a name."""
    return f"date={quote(date)}"


def read_staged(
    spark: SparkSession, path: str, columns: list[ColumnSpec], settled: Settled, run_ids: str | dict[str, str]
) -> DataFrame:
    """
    A cell that cannot be typed is NULL, and its text goes to `_rescued_data`.
    Given a run's id for each date, it reads the `date_folder` of each, and adds the column `DATE`.
    """
    fields = ["file string, number long, line long, problem string, text string"]
    values, lost = [], []
    for column in columns:
        kind, name, tag = column["type"], column["name"], tag_of(column["name"])
        fields.append(f"value{tag} {kind}")
        if kind == "string":
            values.append(F.expr(f"value{tag} AS {quoted(name)}"))
            continue
        fields.append(f"other{tag} {kind}, doubtful{tag} boolean, text{tag} string")
        value, text = _chosen(name, settled), F.col(f"text{tag}")
        if pattern := spark_format(column):
            value = F.coalesce(F.try_to_timestamp(text, F.lit(pattern)).cast(kind), value)
        values.append(value.alias(name))
        lost.append(F.when(value.isNull(), text).alias(name))
    rescued = F.when(F.coalesce(*lost).isNotNull(), F.to_json(F.struct(*lost))) if lost else F.lit(None)
    reader = spark.read.option("datetimeRebaseMode", "CORRECTED")
    folders, run_id, dated = [path], F.lit(run_ids if isinstance(run_ids, str) else None), []
    if not isinstance(run_ids, str):
        reader, folders = reader.option("basePath", path), [f"{folders[0]}/{date_folder(it)}" for it in run_ids]
        pairs = ", ".join(f"'{date}', {text_literal(text)}" for date, text in run_ids.items())
        fields, run_id, dated = [*fields, "date string"], F.expr(f"map({pairs})[date]"), [F.col("date").alias(DATE)]
    return (
        reader.schema(", ".join(fields))
        .parquet(*map(literal_pattern, folders))
        .select(
            *values,
            rescued.cast("string").alias("_rescued_data"),
            run_id.alias("meta_run_id"),
            F.struct("file", "line", "problem", "text").alias("__origin"),
            *dated,
        )
    )


def _chosen(name: str, settled: Settled) -> Column:
    tag = tag_of(name)
    value = F.col(f"value{tag}")
    first, second = ([number for number, it in settled.get(name, []) if it == way] for way in (FIRST, SECOND))
    if len(first) == len(settled.get(name, [])):
        return value
    file = F.col("number")
    is_first = ~F.col(f"doubtful{tag}").eqNullSafe(True) | file.isin(first)
    return F.when(is_first, value).when(file.isin(second), F.col(f"other{tag}"))
