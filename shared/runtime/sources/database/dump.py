"""Saves one consistent snapshot of a table or a query to raw, as Parquet files that preserve every value exactly."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.session import WRITE_SETTINGS, with_settings
from runtime.files.raw_writer import RawFiles
from runtime.sources.database.connection import Database
from runtime.sources.database.dialects import POSTGRES, SQL_SERVER
from runtime.sources.database.raw_rows import DUMP_SUFFIX, TYPE_METADATA_KEY

# PostgreSQL's pages have 8 KB.
_MIN_PAGES_PER_RANGE = 2048


def dump_database(
    spark: SparkSession, database: Database, scratch: Folder, files: RawFiles, warn: Callable[[str], None]
) -> None:
    files.http.progress(f"reading {database.display_url}")
    dialect = database.dialect
    with database.connect() as connection:
        relation, columns = database.describe_source(connection)
        labels = [column.label for column in columns]
        selections = list(map(dialect.select_column, columns))
        if len(set(map(str.lower, labels))) < len(labels):
            raise LakeError("Two columns have the same name, ignoring case. Use a query that renames one with AS.")
        select_list = [
            f"{selection.sql.format(dialect.quote_identifier(labels[index]))} AS c{index}"
            for index, selection in enumerate(selections)
        ]
        snapshot_sql, conditions = _plan_ranges(spark, database, connection, relation)
        options = database.properties | {
            "driver": dialect.driver,
            "fetchsize": str(dialect.fetch_size),
            "customSchema": ", ".join(
                f"c{index} {selection.transfer_type}" for index, selection in enumerate(selections)
            ),
        }
        if dialect.session_init_sql:
            options["sessionInitStatement"] = dialect.session_init_sql.format(snapshot=snapshot_sql)
        if dialect is SQL_SERVER:
            # The driver may run each statement in a scope of its own, so the query itself must set the level.
            options["prepareQuery"] = (
                f"SET TRANSACTION ISOLATION LEVEL {_sql_server_isolation_level(connection, warn)}; "
            )
        types = {label: selection.type for label, selection in zip(labels, selections, strict=True)}
        if drift := _schema_drift_warning(database.spec["columns"], types):
            warn(drift)
        queries = (f"(SELECT {', '.join(select_list)} FROM {relation}{where}) source_rows" for where in conditions)
        renamed_columns = (
            F.col(f"c{index}").alias(labels[index], metadata={TYPE_METADATA_KEY: selection.type})
            for index, selection in enumerate(selections)
        )
        # Spark would pad the values of any column that a driver reports as char, such as MySQL's enum.
        with with_settings(spark, WRITE_SETTINGS | {"spark.sql.readSideCharPadding": "false"}):
            ranges = (spark.read.jdbc(database.url, query, properties=options) for query in queries)
            rows = reduce(DataFrame.union, ranges).select(*renamed_columns)
            rows.write.option("parquet.block.size", 16 << 20).parquet(scratch.path, mode="overwrite")
    for number, name in enumerate(scratch.names("part-*.parquet"), 1):
        files.add_generated_file(f"{scratch.url}/{name}", f"rows-{number:05}{DUMP_SUFFIX}", database.display_url)
    scratch.delete()


def _sql_server_isolation_level(connection: Any, warn: Callable[[str], None]) -> str:
    """Returns the isolation level at which one query sees one snapshot, without blocking writers for long."""
    setting = "SELECT CAST({} AS int) FROM sys.databases WHERE name = DB_NAME()"
    if _query_value(connection, setting.format("snapshot_isolation_state")) == "1":
        return "SNAPSHOT"
    if _query_value(connection, setting.format("is_read_committed_snapshot_on")) != "1":
        warn(
            "The database keeps no row versions, so a row that changes during the read may be missed or read twice. "
            "Run ALTER DATABASE CURRENT SET ALLOW_SNAPSHOT_ISOLATION ON."
        )
    return "READ COMMITTED"


def _schema_drift_warning(recorded: dict[str, str], actual: dict[str, str]) -> str | None:
    """Returns a warning if `database.columns` no longer describes the table."""
    edits = [
        f"remove {json.dumps(label, ensure_ascii=False)}, which is gone" for label in recorded if label not in actual
    ]
    for label, type_name in actual.items():
        if recorded and recorded.get(label) != type_name:
            edits.append(f'write {json.dumps(label, ensure_ascii=False)}: "{type_name}"')
    return f"The table's columns have changed. In database.columns, {'; '.join(edits)}." if edits else None


def _plan_ranges(spark: SparkSession, database: Database, connection: Any, relation: str) -> tuple[str, list[str]]:
    """
    Returns the statement that attaches a connection to a shared snapshot, and the WHERE clauses that split the rows.

    In every database a single query sees one snapshot, but only PostgreSQL lets several queries share a snapshot. From
    version 14 on, PostgreSQL can read a range of pages without scanning the rest of the table.
    """
    max_ranges = min(database.spec["max_connections"], spark.sparkContext.defaultParallelism)
    can_split = database.dialect is POSTGRES and connection.getMetaData().getDatabaseMajorVersion() > 13
    # These queries may fail, because a view has no pages and some replicas cannot export a snapshot.
    with suppress(Py4JJavaError):
        if can_split and database.spec["table"]:
            _query_value(connection, f"SELECT max(ctid) FROM {relation} WHERE false")
            pages = int(_query_value(connection, "SELECT pg_relation_size(?::regclass) / 8192", relation))
            if (count := min(max_ranges, pages // _MIN_PAGES_PER_RANGE)) > 1:
                # The transaction starts only here, so that it holds no lock on the table. An ALTER would wait for such
                # a lock, and the readers would then wait for the ALTER forever.
                connection.setAutoCommit(False)
                snapshot = f"SET TRANSACTION SNAPSHOT '{_query_value(connection, 'SELECT pg_export_snapshot()')}';"
                starts = [f"'({pages * index // count},0)'" for index in range(count)]
                ends = [*(f" AND ctid < {start}" for start in starts[1:]), ""]
                return snapshot, [f" WHERE ctid >= {start}{end}" for start, end in zip(starts, ends, strict=True)]
    return "", [""]


def _query_value(connection: Any, sql: str, *values: str) -> str:
    statement = connection.prepareStatement(sql)
    for index, value in enumerate(values, 1):
        statement.setString(index, value)
    result = statement.executeQuery()
    result.next()
    return str(result.getString(1))
