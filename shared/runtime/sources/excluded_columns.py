"""Applies `exclude_columns`. A database is never asked for these columns. Any other source loses them before bronze."""

import re
from collections.abc import Collection, Iterable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from runtime.files.headers import format_names, snake_case
from runtime.sources.bronze_columns import ALL_ADDED_COLUMNS
from runtime.spec import TableSpec

_WITHHELD = "Withheld, because the text may hold a value of exclude_columns."


def is_same_column(configured: str, column: str) -> bool:
    """A column may be written as the source has it, or as bronze would name it."""
    return configured.lower() == column.lower() or bool(snake_case(configured) == snake_case(column) != "")


def excluded_names(table: TableSpec) -> list[str]:
    """Returns the excluded names, and the other names that column_schema gives to the same columns."""
    names = [excluded["name"] for excluded in table.get("excluded_columns", [])]
    for column in table["columns"]:
        aliases = [column["name"], *column["headers"]]
        if any(is_same_column(name, alias) for name in names for alias in aliases):
            names += aliases
    return names


def is_excluded(table: TableSpec, column: str) -> bool:
    return any(is_same_column(name, column) for name in excluded_names(table))


def drop_excluded_columns(rows: DataFrame, table: TableSpec) -> DataFrame:
    """Drops the columns from bronze rows, and their values from the texts that hold rescued cells or whole records."""
    names = excluded_names(table)
    if not names:
        return rows
    origin = F.col("__origin").withField("text", F.when(F.col("__origin.problem").isNotNull(), _WITHHELD))
    if "bytes" in rows.select("__origin.*").columns:
        origin = origin.withField("bytes", F.lit(None).cast("binary"))
    dropped = [column for column in rows.columns if not _is_added(column) and is_excluded(table, column)]
    return rows.drop(*dropped).withColumns({"__origin": origin, "_rescued_data": _rescued_data_without(names)})


def _is_added(column: str) -> bool:
    """An excluded `origin` or `file_name` must not match these columns, although their snake_case is the same."""
    return column in ALL_ADDED_COLUMNS or column.startswith("__")


def _rescued_data_without(names: list[str]) -> Column:
    """A rescued cell's key is a column or a field, in any spelling. A nested field's key starts with its column."""
    letters = [re.sub(r"[\W_]", "", name.lower()) for name in names]

    def is_kept(key: Column, _: Column) -> Column:
        spellings = (key, F.split(key, r"[.\[]")[0])
        whole, first_part = (F.regexp_replace(F.lower(text), r"[^\p{L}\p{N}]", "") for text in spellings)
        return ~whole.isin(letters) & ~first_part.isin(letters)

    cells = F.from_json("_rescued_data", "map<string,string>")
    kept = F.map_filter(cells, is_kept)
    return F.when(F.size(kept) == F.size(cells), F.col("_rescued_data")).when(F.size(kept) > 0, F.to_json(kept))


def describe_missing_column(key: str, names: Iterable[str], columns: Collection[str]) -> str | None:
    """Returns a message if the config key names a column that the source lacks. A typo would let it through."""
    for name in names:
        if not any(is_same_column(name, column) for column in columns):
            choices = sorted(column for column in columns if not _is_added(column))
            return f'{key} names "{name}", which is not a column. The columns are: {format_names(choices)}.'
    return None


def describe_unknown_exclusion(columns_by_table: list[tuple[TableSpec, list[str]]]) -> str | None:
    """Checks the excluded names of one dataset against the columns that the source has for each of its tables."""
    known = [
        (table, [*columns, *(header for column in table["columns"] for header in column["headers"])])
        for table, columns in columns_by_table
    ]
    all_columns = {column for _, columns in known for column in columns}
    for table, columns in known:
        for excluded in table.get("excluded_columns", []):
            # A name that may belong to another member of a many-table dataset is checked by the dataset's job.
            if excluded["is_required"] or len(known) > 1:
                candidates = columns if excluded["is_required"] else all_columns
                if message := describe_missing_column("exclude_columns", [excluded["name"]], candidates):
                    return message
    return None
