"""The tables as DuckDB's views, and what lists them: SHOW, DESCRIBE and information_schema."""

import re
from contextlib import suppress
from difflib import get_close_matches
from typing import TypedDict

import duckdb
from sqlglot import exp

from local.query import QueryError
from local.query.connection import Connection, delta_arguments, identifier
from local.query.delta_log import DeltaLog

INFORMATION = "information schema"
"""Where its tables are made, since DuckDB's own has the name."""

_CATALOG = "awsdatacatalog"
_LISTS = {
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


class Table(TypedDict):
    dataset: str
    database: str
    name: str
    location: str


class NeverLoadedError(QueryError):
    pass


def find(name: str, tables: list[Table]) -> Table:
    by_name = {f"{table['database']}.{table['name']}": table for table in tables}
    if name in by_name:
        return by_name[name]
    close = [full for full in by_name if full.endswith(f".{name.split('.')[-1]}")] or get_close_matches(
        name, by_name, 1
    )
    hint = f"Did you mean {' or '.join(close)}?" if close else "SHOW TABLES lists them."
    raise QueryError(f"There is no table {name}. {hint}")


def view(connection: Connection, table: Table, version: int | None = None) -> dict[str, str]:
    """Returns the table's columns."""
    database, name = identifier(table["database"]), identifier(table["name"])
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {database}")
    log = DeltaLog(connection, table["location"])
    log.require_whole(log.latest if version is None else version)
    files = f"delta_scan({delta_arguments(table['location'], version)})"
    try:
        connection.execute(f"CREATE OR REPLACE VIEW {database}.{name} AS FROM {files}")
    except duckdb.IOException as error:
        if not re.search("No files in log segment|InvalidTableLocation", str(error)):
            raise
        raise NeverLoadedError(
            f"{table['database']}.{table['name']} was never loaded. Load it with: lake run {table['dataset']}"
        ) from None
    return columns_of(connection, f"{database}.{name}")


def columns_of(connection: Connection, name: str) -> dict[str, str]:
    described = connection.execute(f"SELECT column_name, column_type FROM (DESCRIBE {name})")
    return {column: kind.replace(" WITH TIME ZONE", "") for column, kind in described.fetchall()}


def shown(connection: Connection, sql: str, tables: list[Table]) -> duckdb.DuckDBPyRelation | None:
    """None for any other statement. Athena gives these to Hive's parser, so they are not Trino's."""
    words = " ".join(re.sub(r'--.*|/\*[\s\S]*?\*/|[`";]', lambda found: " " * (len(found[0]) > 1), sql).lower().split())
    databases = sorted({table["database"] for table in tables})
    if found := _COLUMNS.fullmatch(words):
        name = ".".join(filter(None, (found[2], found[1]))).removeprefix(f"{_CATALOG}.")
        columns = view(connection, find(name, tables))
        types = [exp.DataType.build(kind, dialect="duckdb").sql("hive").lower() for kind in columns.values()]
        return connection.sql("SELECT unnest(?) AS col_name, unnest(?) AS data_type", params=[list(columns), types])
    if found := _TABLES.fullmatch(words):
        database, pattern = found.groups()
        if database and database not in databases:
            raise QueryError(f"There is no database {database}. There are: {', '.join(databases)}.")
        names = [
            table["name"] if database else f"{table['database']}.{table['name']}"
            for table in tables
            if database in (None, table["database"]) and _matches(table["name"], pattern)
        ]
        return connection.sql("SELECT unnest(?::VARCHAR[]) AS tab_name", params=[names])
    if found := _DATABASES.fullmatch(words):
        names = [database for database in databases if _matches(database, found[1])]
        return connection.sql("SELECT unnest(?::VARCHAR[]) AS database_name", params=[names])
    if words.startswith("explain"):
        raise QueryError("EXPLAIN would show DuckDB's plan, which says nothing of Athena's. Run it with --env.")
    if words.startswith(("show", "desc")):
        raise QueryError(
            "On this machine there are SHOW DATABASES [LIKE 'pattern'], SHOW TABLES [IN database] ['pattern'],"
            " SHOW COLUMNS IN database.table and DESCRIBE database.table. Run any other with --env."
        )
    return None


def _matches(name: str, pattern: str | None) -> bool:
    try:
        return pattern is None or bool(re.fullmatch(re.sub(r"\.?\*|%", ".*", pattern), name))
    except re.error:
        raise QueryError(f"'{pattern}' is not a pattern. Write * for any text and | between choices.") from None


def information(connection: Connection, name: str, tables: list[Table]) -> dict[str, str]:
    """Makes one table of information_schema, and returns its columns."""
    if name not in _LISTS:
        raise QueryError(f"On this machine information_schema has {', '.join(_LISTS)}. Ask for {name} with --env.")
    rows: list[tuple[object, ...]] = []
    if name == "schemata":
        rows = [(_CATALOG, each) for each in sorted({"information_schema", *(table["database"] for table in tables)})]
    for table in tables:
        full = (_CATALOG, table["database"], table["name"])
        if name == "tables":
            rows.append((*full, "BASE TABLE"))
        if name == "columns":
            with suppress(NeverLoadedError):
                columns = enumerate(view(connection, table).items(), 1)
                rows += [(*full, column.lower(), n, None, "YES", _trino_type(kind)) for n, (column, kind) in columns]
    columns_of = dict(column.split() for column in _LISTS[name].split(", "))
    made = f"{identifier(INFORMATION)}.{name}"
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {identifier(INFORMATION)}")
    connection.execute(f"CREATE OR REPLACE TABLE {made} ({_LISTS[name]})")
    if rows:
        lists = [list(values) for values in zip(*rows, strict=True)]
        connection.execute(f"INSERT INTO {made} SELECT {', '.join(['unnest(?)'] * len(lists))}", lists)
    return columns_of


def _trino_type(kind: str) -> str:
    name = exp.DataType.build(kind, dialect="duckdb").sql("trino").lower().replace('"', "")
    return re.sub(r"\btimestamp\b(?! )", "timestamp(3) with time zone", re.sub(r"(\d), (\d)", r"\1,\2", name))
