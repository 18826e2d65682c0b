"""Saves one consistent snapshot of tables or of a query, as Parquet files that preserve every value exactly."""

from collections.abc import Callable
from typing import Any

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from runtime.sources.database.connection import query_value
from runtime.sources.database.dialects import POSTGRES, SQL_SERVER
from runtime.sources.database.mysql_snapshot import dump_mysql
from runtime.sources.database.postgres_snapshot import dump_postgres
from runtime.sources.database.table_query import PlannedDumps, TableDump, TableQuery, dump_ranges, plan_query


def dump_tables(
    spark: SparkSession,
    dumps: list[TableDump],
    before_reading: Callable[[Any, PlannedDumps], None] | None = None,
) -> None:
    """
    Writes each table's rows to its folder, or sets its `error`. All of the tables must be in one database.

    `before_reading` gets the connection and the tables that can be read. If it raises a LakeError, no table is read.
    """
    database = dumps[0].database
    try:
        with database.connect() as connection:
            planned: PlannedDumps = []
            for dump in dumps:
                with dump.catching_errors():
                    planned.append((dump, plan_query(dump, connection)))
            if before_reading:
                before_reading(connection, planned)
            if planned and database.dialect is POSTGRES:
                dump_postgres(spark, connection, planned)
            elif len(planned) > 1:
                dump_mysql(spark, planned)
            elif planned:
                _dump_in_one_query(spark, connection, *planned[0])
    except LakeError as error:
        for dump in dumps:
            dump.error = dump.error or error


def _dump_in_one_query(spark: SparkSession, connection: Any, dump: TableDump, query: TableQuery) -> None:
    """In every database, a single query sees one snapshot."""
    dialect = dump.database.dialect
    options = {"sessionInitStatement": dialect.session_init_sql} if dialect.session_init_sql else {}
    if dialect is SQL_SERVER:
        # The driver may run each statement in a scope of its own, so the query itself must set the level.
        level = _sql_server_isolation_level(connection, dump.warnings.append)
        options["prepareQuery"] = f"SET TRANSACTION ISOLATION LEVEL {level}; "
    dump_ranges(spark, dump.database, query, [""], options, dump.folder.path)


def _sql_server_isolation_level(connection: Any, warn: Callable[[str], None]) -> str:
    """Returns the isolation level at which one query sees one snapshot, without blocking writers for long."""
    setting = "SELECT CAST({} AS int) FROM sys.databases WHERE name = DB_NAME()"
    if query_value(connection, setting.format("snapshot_isolation_state")) == "1":
        return "SNAPSHOT"
    if query_value(connection, setting.format("is_read_committed_snapshot_on")) != "1":
        warn(
            "The database keeps no row versions, so a row that changes during the read may be missed or read twice. "
            "Run ALTER DATABASE CURRENT SET ALLOW_SNAPSHOT_ISOLATION ON."
        )
    return "READ COMMITTED"
