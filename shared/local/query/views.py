"""Exposes the tables as DuckDB views, and implements SHOW, DESCRIBE and information_schema."""

import re
from contextlib import suppress
from difflib import get_close_matches
from typing import TypedDict

import duckdb
from sqlglot import exp

from local.query import QueryError
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, delta_arguments, quote_identifier

INFORMATION_SCHEMA = "information schema"
"""The schema that holds our information_schema tables. DuckDB reserves the real name for its own schema."""

_CATALOG = "awsdatacatalog"
_INFORMATION_TABLES = {
    "schemata": "catalog_name VARCHAR, schema_name VARCHAR",
    "tables": "table_catalog VARCHAR, table_schema VARCHAR, table_name VARCHAR, table_type VARCHAR",
    "columns": "table_catalog VARCHAR, table_schema VARCHAR, table_name VARCHAR, column_name VARCHAR,"
    " ordinal_position BIGINT, column_default VARCHAR, is_nullable VARCHAR, data_type VARCHAR",
}
_IN = r" (?:in|from) (?:awsdatacatalog\.)?([\w.-]+)"
_LIKE = r"(?: like)? ?'([^']*)'"
_TABLES = re.compile(rf"show tables(?:{_IN})?(?:{_LIKE})?")
_DATABASES = re.compile(rf"show (?:databases|schemas)(?: (?:in|from) awsdatacatalog)?(?:{_LIKE})?")
_COLUMNS = re.compile(
    rf"(?:desc(?:ribe)?(?: extended| formatted| table)?|show columns (?:in|from)) ([\w.-]+)(?:{_IN})?"
)


class CatalogTable(TypedDict):
    dataset: str
    database: str
    name: str
    location: str


class NeverLoadedError(QueryError):
    pass


def find_table(name: str, tables: list[CatalogTable]) -> CatalogTable:
    by_name = {f"{table['database']}.{table['name']}": table for table in tables}
    if name in by_name:
        return by_name[name]
    same_name = [full_name for full_name in by_name if full_name.endswith(f".{name.split('.')[-1]}")]
    close = same_name or get_close_matches(name, by_name, 1)
    hint = f"Did you mean {' or '.join(close)}?" if close else "SHOW TABLES lists them."
    raise QueryError(f"There is no table {name}. {hint}")


def create_view(connection: Connection, table: CatalogTable, version: int | None = None) -> dict[str, str]:
    """Creates a view of the table, and returns its column types by name."""
    database, name = quote_identifier(table["database"]), quote_identifier(table["name"])
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {database}")
    log = DeltaLog(connection, table["location"])
    log.require_intact_commits(log.latest if version is None else version)
    files = f"delta_scan({delta_arguments(table['location'], version)})"
    try:
        connection.execute(f"CREATE OR REPLACE VIEW {database}.{name} AS FROM {files}")
    except duckdb.IOException as error:
        if not re.search("No files in log segment|InvalidTableLocation", str(error)):
            raise
        raise NeverLoadedError(
            f"{table['database']}.{table['name']} was never loaded. Load it with: lake run {table['dataset']}"
        ) from None
    return describe_columns(connection, f"{database}.{name}")


def describe_columns(connection: Connection, name: str) -> dict[str, str]:
    described = connection.execute(f"SELECT column_name, column_type FROM (DESCRIBE {name})")
    return {column: kind.replace(" WITH TIME ZONE", "") for column, kind in described.fetchall()}


def run_show_statement(connection: Connection, sql: str, tables: list[CatalogTable]) -> duckdb.DuckDBPyRelation | None:
    """
    Runs a SHOW or DESCRIBE statement, or returns None for any other statement.

    Athena parses these statements with Hive's parser, so they do not follow Trino's syntax.
    """
    # A comment becomes a space. Quotes and semicolons are dropped.
    bare_sql = re.sub(r'--.*|/\*[\s\S]*?\*/|[`";]', lambda match: " " if len(match[0]) > 1 else "", sql)
    statement = " ".join(bare_sql.lower().split())
    databases = sorted({table["database"] for table in tables})
    if match := _COLUMNS.fullmatch(statement):
        name = ".".join(filter(None, (match[2], match[1]))).removeprefix(f"{_CATALOG}.")
        columns = create_view(connection, find_table(name, tables))
        types = [exp.DataType.build(kind, dialect="duckdb").sql("hive").lower() for kind in columns.values()]
        return connection.sql("SELECT unnest(?) AS col_name, unnest(?) AS data_type", params=[list(columns), types])
    if match := _TABLES.fullmatch(statement):
        database, pattern = match.groups()
        if database and database not in databases:
            raise QueryError(f"There is no database {database}. There are: {', '.join(databases)}.")
        names = [
            table["name"] if database else f"{table['database']}.{table['name']}"
            for table in tables
            if database in (None, table["database"]) and _matches(table["name"], pattern)
        ]
        return connection.sql("SELECT unnest(?::VARCHAR[]) AS tab_name", params=[names])
    if match := _DATABASES.fullmatch(statement):
        names = [database for database in databases if _matches(database, match[1])]
        return connection.sql("SELECT unnest(?::VARCHAR[]) AS database_name", params=[names])
    if statement.startswith("explain"):
        raise QueryError("EXPLAIN would show DuckDB's plan, which is unrelated to Athena's. Run it with --env.")
    if statement.startswith(("show", "desc")):
        raise QueryError(
            "Local queries support SHOW DATABASES [LIKE 'pattern'], SHOW TABLES [IN database] ['pattern'],"
            " SHOW COLUMNS IN database.table and DESCRIBE database.table. Run other statements with --env."
        )
    return None


def _matches(name: str, pattern: str | None) -> bool:
    try:
        return pattern is None or bool(re.fullmatch(re.sub(r"\.?\*|%", ".*", pattern), name))
    except re.error:
        raise QueryError(f"'{pattern}' is not a pattern. Write * for any text and | between choices.") from None


def create_information_table(connection: Connection, name: str, tables: list[CatalogTable]) -> dict[str, str]:
    """Creates one table of information_schema, and returns its column types by name."""
    if name not in _INFORMATION_TABLES:
        raise QueryError(
            f"On this machine information_schema has {', '.join(_INFORMATION_TABLES)}. Query {name} with --env."
        )
    rows: list[tuple[object, ...]] = []
    if name == "schemata":
        rows = [
            (_CATALOG, database)
            for database in sorted({"information_schema", *(table["database"] for table in tables)})
        ]
    for table in tables:
        qualified_name = (_CATALOG, table["database"], table["name"])
        if name == "tables":
            rows.append((*qualified_name, "BASE TABLE"))
        if name == "columns":
            with suppress(NeverLoadedError):
                columns = enumerate(create_view(connection, table).items(), 1)
                rows += [
                    (*qualified_name, column.lower(), n, None, "YES", _trino_type(duckdb_type))
                    for n, (column, duckdb_type) in columns
                ]
    column_types = dict(column.split() for column in _INFORMATION_TABLES[name].split(", "))
    target = f"{quote_identifier(INFORMATION_SCHEMA)}.{name}"
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quote_identifier(INFORMATION_SCHEMA)}")
    connection.execute(f"CREATE OR REPLACE TABLE {target} ({_INFORMATION_TABLES[name]})")
    if rows:
        column_values = [list(values) for values in zip(*rows, strict=True)]
        connection.execute(
            f"INSERT INTO {target} SELECT {', '.join(['unnest(?)'] * len(column_values))}", column_values
        )
    return column_types


def _trino_type(kind: str) -> str:
    name = exp.DataType.build(kind, dialect="duckdb").sql("trino").lower().replace('"', "")
    return re.sub(r"\btimestamp\b(?! )", "timestamp(3) with time zone", re.sub(r"(\d), (\d)", r"\1,\2", name))
