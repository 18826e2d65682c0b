"""Reads the staged Parquet files with Spark."""

from urllib.parse import quote

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.filesystem import literal_pattern
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.tables.columns import quote_name, text_literal
from runtime.files.cells.exact import rescued_data_column
from runtime.files.cells.notation import FIRST_NOTATION, SECOND_NOTATION, spark_format
from runtime.files.staging.splits import column_tag
from runtime.spec import ColumnSpec

FileNotations = dict[str, list[tuple[int, int | None]]]
"""Maps a column name to (file number, notation) for each file with ambiguous cells. None means undecided."""


def date_folder(date: str) -> str:
    """Returns the folder name for a date. It is URL-encoded because Hadoop does not allow a colon in a name."""
    return f"date={quote(date)}"


def read_staged(
    spark: SparkSession, path: str, columns: list[ColumnSpec], notations: FileNotations, run_ids: str | dict[str, str]
) -> DataFrame:
    """
    Returns the staged rows. A cell that cannot be converted is NULL, and its text goes to `_rescued_data`.

    If `run_ids` maps dates to run ids, this reads the `date_folder` of each date and adds `DATE_COLUMN`.
    """
    fields = ["file string, number long, line long, problem string, text string"]
    values = []
    failed_texts = []
    for column in columns:
        sql_type = column["type"]
        name = column["name"]
        tag = column_tag(name)
        fields.append(f"value{tag} {sql_type}")
        if sql_type == "string":
            values.append(F.expr(f"value{tag} AS {quote_name(name)}"))
            continue
        fields.append(f"other{tag} {sql_type}, ambiguous{tag} boolean, text{tag} string")
        value = _resolved_value(name, notations)
        text = F.col(f"text{tag}")
        if pattern := spark_format(column):
            value = F.coalesce(F.try_to_timestamp(text, F.lit(pattern)).cast(sql_type), value)
        values.append(value.alias(name))
        failed_texts.append(F.when(value.isNull(), text).alias(name))
    reader = spark.read.option("datetimeRebaseMode", "CORRECTED")
    if isinstance(run_ids, str):
        folders = [path]
        run_id = F.lit(run_ids)
        date_columns = []
    else:
        reader = reader.option("basePath", path)
        folders = [f"{path}/{date_folder(date)}" for date in run_ids]
        pairs = ", ".join(f"'{date}', {text_literal(text)}" for date, text in run_ids.items())
        fields.append("date string")
        run_id = F.expr(f"map({pairs})[date]")
        date_columns = [F.col("date").alias(DATE_COLUMN)]
    return (
        reader.schema(", ".join(fields))
        .parquet(*map(literal_pattern, folders))
        .select(
            *values,
            rescued_data_column(failed_texts),
            run_id.alias("meta_run_id"),
            F.struct("file", "line", "problem", "text").alias("__origin"),
            *date_columns,
        )
    )


def _resolved_value(name: str, notations: FileNotations) -> Column:
    """
    Returns the column's value. An ambiguous cell is read in its file's notation, and is NULL if that is undecided.
    """
    tag = column_tag(name)
    value = F.col(f"value{tag}")
    files = notations.get(name, [])
    first = [number for number, notation in files if notation == FIRST_NOTATION]
    second = [number for number, notation in files if notation == SECOND_NOTATION]
    if len(first) == len(files):
        return value
    file = F.col("number")
    is_first = ~F.col(f"ambiguous{tag}").eqNullSafe(True) | file.isin(first)
    return F.when(is_first, value).when(file.isin(second), F.col(f"other{tag}"))
