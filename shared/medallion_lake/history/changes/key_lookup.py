"""
Lets a small batch read only the pages of a large journal that can hold its keys.

A large part of the journal is sorted by the first key column and has small pages. Parquet's page index then skips the
other pages. The table cannot use this, because Athena needs its files to have one page (see `tables/layout.py`).
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import HistorySchema
from medallion_lake.tables.columns import quote_name

MIN_JOURNAL_ROWS = 200_000
"""A smaller journal is read faster than the filter is planned."""
MAX_BATCH_ROWS = 2_000
"""A larger batch needs so many pages that the filter costs more than it saves."""

# Spark turns a list into a chain of ORs for Parquet, and overflows its stack if the chain is much longer than this.
_MAX_LIST_LENGTH = 128
SETTINGS = {"spark.sql.parquet.pushdown.inFilterThreshold": str(_MAX_LIST_LENGTH)}
"""Without this setting, Parquet gets only the minimum and the maximum of a list."""


def lookup_column(schema: HistorySchema) -> str | None:
    """Returns the column to sort the journal by, or None if the key does not begin with text or an integer."""
    first = schema.key[0]
    return first.name if isinstance(first.dataType, T.StringType | T.IntegralType) else None


def filter_for_keys(batch: DataFrame, name: str) -> Column:
    """Returns a filter that is true for every row whose value in the column occurs in the batch."""
    column = quote_name(name)
    data_type = batch.schema[name].dataType
    # Text goes through Python as hexadecimal digits, because a Spark string need not be valid UTF-8.
    is_text = isinstance(data_type, T.StringType)
    values = sorted(row[0] for row in batch.selectExpr(f"hex({column})" if is_text else column).distinct().collect())
    literals = [f"string(X'{value}')" if is_text else f"{data_type.simpleString()}('{value}')" for value in values]

    def any_of(items: list[str]) -> str:
        if len(items) <= _MAX_LIST_LENGTH:
            return f"{column} IN ({', '.join(items)})"
        half = len(items) // 2
        return f"({any_of(items[:half])} OR {any_of(items[half:])})"

    return F.expr(any_of(literals) if literals else "false")
