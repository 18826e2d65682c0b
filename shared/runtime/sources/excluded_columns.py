"""
Applies `exclude_columns`. A database is never asked for these columns. Any other source loses them before bronze.

An entry may be a column's name in the source or its name in bronze, in any case.
"""

import re
from collections.abc import Collection, Iterable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import column
from runtime.files.headers import format_names, unlisted_column
from runtime.sources.bronze_columns import ALL_ADDED_COLUMNS
from runtime.spec import JobSpec, TableSpec, source_spec, stream_spec

_WITHHELD = "Withheld, because the text may hold a value of exclude_columns."


def excluded_names(table: TableSpec) -> list[str]:
    return [excluded["name"] for excluded in table.get("excluded_columns", [])]


def bronze_name(table: TableSpec, source_name: str) -> str:
    """Returns the name that a column of the source has in bronze, in lower case."""
    listed = (entry for entry in table["columns"] if source_name.lower() in map(str.lower, entry["headers"]))
    return next(listed, unlisted_column(source_name, 0, "", []))["name"].lower()


def entry_matches(table: TableSpec, entry: str, source_name: str) -> bool:
    return entry.lower() in (source_name.lower(), bronze_name(table, source_name))


def is_excluded(table: TableSpec, source_name: str) -> bool:
    return any(entry_matches(table, entry, source_name) for entry in excluded_names(table))


def require_unambiguous(table: TableSpec, source_names: list[str]) -> None:
    for entry in excluded_names(table):
        if len(matches := [name for name in source_names if entry_matches(table, entry, name)]) > 1:
            raise LakeError(
                f'exclude_columns names "{entry}", which may mean any of {format_names(matches)}. '
                "Give those columns different names in column_schema."
            )


def find_excluded(spec: JobSpec, table: TableSpec, entry: str, columns: Iterable[str]) -> list[str]:
    """Returns the bronze columns that an entry names."""
    own_columns = [name for name in columns if name not in ALL_ADDED_COLUMNS and not name.startswith("__origin")]
    if same_name := [name for name in own_columns if name.lower() == entry.lower()]:
        return same_name
    # The fields of plain Kafka messages keep their names.
    if spec["reads"] == "kafka" and not source_spec(spec)["change_format"]:
        return []
    # A column that column_schema lists has another header, even if the entry's snake_case happens to be its name.
    others = {
        listed["name"].lower() for listed in table["columns"] if entry.lower() not in map(str.lower, listed["headers"])
    }
    return [name for name in own_columns if name.lower() == bronze_name(table, entry) and name.lower() not in others]


def drop_excluded_columns(rows: DataFrame, spec: JobSpec, table: TableSpec) -> DataFrame:
    """Drops the columns from bronze rows, and their values from rescued cells, message keys and unparsed records."""
    entries = excluded_names(table)
    if not entries:
        return rows
    origin = F.col("__origin").withField("text", F.when(F.col("__origin.problem").isNotNull(), _WITHHELD))
    if "bytes" in rows.select("__origin.*").columns:
        origin = origin.withField("bytes", F.lit(None).cast("binary"))
    # A database's dumps and exports are read without these columns.
    if spec["reads"] == "database":
        return rows.withColumn("__origin", origin)
    dropped = [name for entry in entries for name in find_excluded(spec, table, entry, rows.columns)]
    cleaned = {"__origin": origin, "_rescued_data": _rescued_data_without([*entries, *dropped])}
    write = stream_spec(spec)
    # With key_columns, a tombstone finds its row by this key.
    if "_kafka_key" in rows.columns and not (write and write["key_columns"]):
        cleaned["_kafka_key"] = _key_without(entries, dropped)
    return rows.withColumns(cleaned).drop(*dropped)


def _key_without(entries: list[str], dropped: list[str]) -> Column:
    """A message's key is NULL if it is an excluded value or has an excluded field, or if the message is unparsed."""
    key = F.col("_kafka_key")
    is_withheld = F.col("__origin.problem").isNotNull()
    for name in dropped:
        is_withheld |= F.btrim(key, F.lit('"')).eqNullSafe(column(name).cast("string"))
    for name in {*entries, *dropped}:
        is_withheld |= F.lower(key).contains(f'"{name.lower()}"')
    return F.when(~is_withheld, key)


def _rescued_data_without(names: list[str]) -> Column:
    """A rescued cell's key is a column or a field, in any spelling. A nested field's key starts with its column."""
    plain_names = [re.sub(r"[\W_]", "", name.lower()) for name in names]

    def is_kept(key: Column, _: Column) -> Column:
        spellings = (key, F.split(key, r"[.\[]")[0])
        whole, first_part = (F.regexp_replace(F.lower(text), r"[^\p{L}\p{N}]", "") for text in spellings)
        return ~whole.isin(plain_names) & ~first_part.isin(plain_names)

    cells = F.from_json("_rescued_data", "map<string,string>")
    kept = F.map_filter(cells, is_kept)
    return F.when(F.size(kept) == F.size(cells), F.col("_rescued_data")).when(F.size(kept) > 0, F.to_json(kept))


def unknown_column_message(key: str, entry: str, columns: Collection[str]) -> str:
    choices = sorted({name for name in columns if name not in ALL_ADDED_COLUMNS and not name.startswith("__")})
    return f'{key} names "{entry}", which is not a column. The columns are: {format_names(choices)}.'


def has_column(spec: JobSpec, table: TableSpec, entry: str, columns: Collection[str]) -> bool:
    """`columns` are those of a source's rows. An export may also lack a column that its database is known to have."""
    database = source_spec(spec)["database"]
    if database:
        return any(entry_matches(table, entry, name) for name in (*columns, *database["columns"]))
    return bool(find_excluded(spec, table, entry, columns))


def describe_unknown_exclusion(spec: JobSpec, columns_by_table: dict[str, list[str]]) -> str | None:
    """Returns a message if an entry names no column of the source's rows. A typo would let the real column through."""
    tables = [table for table in spec["tables"] if table["name"] in columns_by_table]
    for table in tables:
        for excluded in table.get("excluded_columns", []):
            # The entry may be for another member of a many-table dataset. The job checks that for a stream, and an
            # export has only database.columns to go by.
            is_for_any_member = not excluded["must_match"] and len(spec["tables"]) == 1
            if is_for_any_member and (excluded["is_listed"] or spec["reads"] != "database"):
                continue
            candidates = [table] if excluded["must_match"] else tables
            if not any(
                has_column(spec, other, excluded["name"], columns_by_table[other["name"]]) for other in candidates
            ):
                columns = [name for other in candidates for name in columns_by_table[other["name"]]]
                advice = " If it is another table's, write it as <table>.<column>." if is_for_any_member else ""
                return unknown_column_message("exclude_columns", excluded["name"], columns) + advice
    return None
