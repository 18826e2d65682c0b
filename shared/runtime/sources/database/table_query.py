"""Decides how to select one table, and writes the selected rows as the Parquet files of a dump."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.session import WRITE_SETTINGS, with_settings
from runtime.sources.database.connection import Database, describe_columns
from runtime.sources.database.dialects import MYSQL, ColumnSelection
from runtime.sources.database.raw_rows import TYPE_METADATA_KEY
from runtime.sources.excluded_columns import (
    entry_matches,
    excluded_names,
    is_excluded,
    require_unambiguous,
    unknown_column_message,
)
from runtime.spec import TableSpec

# Spark would pad the values of any column that a driver reports as char, such as MySQL's enum.
DUMP_SETTINGS = WRITE_SETTINGS | {"spark.sql.readSideCharPadding": "false"}
# The same rows must give the same bytes, so that an unchanged table is reused. Parquet's writer lists a column's
# encodings in an order that differs between JVMs, and with these options each column has only one encoding.
_FILE_OPTIONS = {
    "parquet.block.size": str(16 << 20),
    "parquet.writer.version": "v2",
    "parquet.enable.dictionary": "false",
}


@dataclass(frozen=True)
class TableQuery:
    relation: str
    selections: dict[str, ColumnSelection]
    """The columns to select, by their names in the database."""
    expressions: list[str]
    """The SQL for each of the selections."""
    source_columns: list[str]
    """The names of all columns, including the excluded ones."""

    def write(self, rows: DataFrame, values: list[Column], path: str) -> None:
        """`values` has a column of `rows` for each selection. The session must have `DUMP_SETTINGS`."""
        named = (
            value.alias(label, metadata={TYPE_METADATA_KEY: selection.type})
            for value, (label, selection) in zip(values, self.selections.items(), strict=True)
        )
        rows.select(*named).write.options(**_FILE_OPTIONS).parquet(path, mode="overwrite")


@dataclass
class TableDump:
    """One table's part of a snapshot. If the table cannot be read, the other tables are still dumped."""

    database: Database
    table: TableSpec
    folder: Folder
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None

    def files(self, warn: Callable[[str], None]) -> list[str]:
        """Passes on the warnings, and returns the URLs of the dump's Parquet files or raises its error."""
        for warning in self.warnings:
            warn(warning)
        if self.error:
            raise self.error
        return [f"{self.folder.url}/{name}" for name in self.folder.names("part-*.parquet")]

    @contextmanager
    def catching_errors(self) -> Iterator[None]:
        try:
            with self.database.explaining_errors():
                yield
        except LakeError as error:
            self.error = error


PlannedDumps = list[tuple[TableDump, TableQuery]]


def plan_query(dump: TableDump, connection: Any) -> TableQuery:
    database, table = dump.database, dump.table
    try:
        relation, columns = database.describe_source(connection)
        source_columns = [column.label for column in columns]
    except Py4JJavaError:
        # The database's own grants may keep the excluded columns from this user.
        name = database.spec["table"]
        relation, source_columns = (
            database.list_columns(connection, name) if name and excluded_names(table) else ("", [])
        )
        if not (included := [column for column in source_columns if not is_excluded(table, column)]):
            raise
        columns = describe_columns(connection, relation, ", ".join(map(database.dialect.quote_identifier, included)))
        if database.dialect is MYSQL:
            # MySQL hides those columns, so the config is the only evidence that they exist.
            hidden = (item["name"] for item in table["excluded_columns"] if item["must_match"] or item["is_listed"])
            source_columns += [
                entry for entry in hidden if not any(entry_matches(table, entry, column) for column in source_columns)
            ]
    require_unambiguous(table, source_columns)
    for excluded in table.get("excluded_columns", []):
        if excluded["must_match"] and not any(entry_matches(table, excluded["name"], name) for name in source_columns):
            raise LakeError(unknown_column_message("exclude_columns", excluded["name"], source_columns))
    columns = [column for column in columns if not is_excluded(table, column.label)]
    if not columns:
        raise LakeError("exclude_columns names every column. Remove the table from the config instead.")
    if len({column.label.lower() for column in columns}) < len(columns):
        raise LakeError("Two columns have the same name, ignoring case. Use a query that renames one with AS.")
    dialect = database.dialect
    selections = {column.label: dialect.select_column(column) for column in columns}
    recorded = {name: type_name for name, type_name in database.spec["columns"].items() if not is_excluded(table, name)}
    if drift := _schema_drift_warning(recorded, {label: selection.type for label, selection in selections.items()}):
        dump.warnings.append(drift)
    expressions = [selection.sql.format(dialect.quote_identifier(label)) for label, selection in selections.items()]
    return TableQuery(relation, selections, expressions, source_columns)


def dump_ranges(
    spark: SparkSession, database: Database, query: TableQuery, ranges: list[str], options: dict[str, str], path: str
) -> None:
    """Reads each range, which is a WHERE clause or empty, over a connection of its own."""
    select_list = ", ".join(f"{sql} AS c{index}" for index, sql in enumerate(query.expressions))
    types = (selection.transfer_type for selection in query.selections.values())
    schema = ", ".join(f"c{index} {type_name}" for index, type_name in enumerate(types))
    properties = jdbc_options(database, schema) | options
    sources = (f"(SELECT {select_list} FROM {query.relation}{where}) source_rows" for where in ranges)
    with with_settings(spark, DUMP_SETTINGS):
        rows = reduce(DataFrame.union, (spark.read.jdbc(database.url, sql, properties=properties) for sql in sources))
        query.write(rows, list(map(F.col, rows.columns)), path)


def jdbc_options(database: Database, schema: str) -> dict[str, str]:
    dialect = database.dialect
    return database.properties | {
        "driver": dialect.driver,
        "fetchsize": str(dialect.fetch_size),
        "customSchema": schema,
    }


def _schema_drift_warning(recorded: dict[str, str], actual: dict[str, str]) -> str | None:
    """Returns a warning if `database.columns` no longer describes the table."""
    edits = [
        f"remove {json.dumps(label, ensure_ascii=False)}, which is gone" for label in recorded if label not in actual
    ]
    for label, type_name in actual.items():
        if recorded and recorded.get(label) != type_name:
            edits.append(f'write {json.dumps(label, ensure_ascii=False)}: "{type_name}"')
    return f"The table's columns have changed. In database.columns, {'; '.join(edits)}." if edits else None
