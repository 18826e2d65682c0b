"""One consistent snapshot of a table or a query, as Parquet files in which no value has lost anything."""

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
from runtime.sources.database.raw_rows import ENDING, TYPE

# PostgreSQL's pages have 8 KB.
_LEAST_PAGES_A_RANGE = 2048


def dump(
    spark: SparkSession, database: Database, scratch: Folder, files: RawFiles, warn: Callable[[str], None]
) -> None:
    files.http.progress(f"reading {database.address}")
    dialect = database.dialect
    with database.connected() as connection:
        relation, columns = database.described(connection)
        titles, asked = [it.title for it in columns], list(map(dialect.ask, columns))
        if len(set(map(str.lower, titles))) < len(titles):
            raise LakeError("Two columns differ only in their case, if at all. Give a query that renames one with AS.")
        values = [f"{it.sql.format(dialect.quoted(titles[place]))} AS c{place}" for place, it in enumerate(asked)]
        snapshot, ranges = _ranges(spark, database, connection, relation)
        options = database.properties | {
            "driver": dialect.driver,
            "fetchsize": str(dialect.fetch_size),
            "customSchema": ", ".join(f"c{place} {it.travels_as}" for place, it in enumerate(asked)),
            **({"sessionInitStatement": dialect.begin.format(snapshot=snapshot)} if dialect.begin else {}),
        }
        if dialect is SQL_SERVER:
            # The driver may run each statement in a scope of its own, so the query itself must set the level.
            options["prepareQuery"] = f"SET TRANSACTION ISOLATION LEVEL {_sql_server_level(connection, warn)}; "
        if drift := _drift(database.spec["columns"], dict(zip(titles, (it.type for it in asked), strict=True))):
            warn(drift)
        queries = (f"(SELECT {', '.join(values)} FROM {relation}{where}) source_rows" for where in ranges)
        named = (F.col(f"c{place}").alias(titles[place], metadata={TYPE: it.type}) for place, it in enumerate(asked))
        # Spark would pad what a driver calls a char, such as MySQL's enum.
        with with_settings(spark, WRITE_SETTINGS | {"spark.sql.readSideCharPadding": "false"}):
            rows = reduce(DataFrame.union, (spark.read.jdbc(database.url, it, properties=options) for it in queries))
            rows.select(*named).write.option("parquet.block.size", 16 << 20).parquet(scratch.path, "overwrite")
    for number, name in enumerate(scratch.names("part-*.parquet"), 1):
        files.take(f"{scratch.url}/{name}", f"rows-{number:05}{ENDING}", database.address)
    scratch.delete()


def _sql_server_level(connection: Any, warn: Callable[[str], None]) -> str:
    """Returns the isolation level at which one query sees one snapshot, without blocking writers for long."""
    setting = "SELECT CAST({} AS int) FROM sys.databases WHERE name = DB_NAME()"
    if _first(connection, setting.format("snapshot_isolation_state")) == "1":
        return "SNAPSHOT"
    if _first(connection, setting.format("is_read_committed_snapshot_on")) != "1":
        warn(
            "The database keeps no row versions, so a row that changes during the read may be missed or read twice. "
            "Run ALTER DATABASE CURRENT SET ALLOW_SNAPSHOT_ISOLATION ON."
        )
    return "READ COMMITTED"


def _drift(recorded: dict[str, str], found: dict[str, str]) -> str | None:
    """Returns a warning if `database.columns` no longer describes the table."""
    edits = [
        f"remove {json.dumps(title, ensure_ascii=False)}, which is gone" for title in recorded if title not in found
    ]
    for title, kind in found.items():
        if recorded and recorded.get(title) != kind:
            edits.append(f'write {json.dumps(title, ensure_ascii=False)}: "{kind}"')
    return f"The table's columns have changed. In database.columns, {'; '.join(edits)}." if edits else None


def _ranges(spark: SparkSession, database: Database, connection: Any, relation: str) -> tuple[str, list[str]]:
    """
    The statement that joins a snapshot, and the conditions that divide the rows. One query sees one snapshot anywhere,
    and only PostgreSQL lets several share one. From 14 on, it reads a range of pages without the others.
    """
    most = min(database.spec["max_connections"], spark.sparkContext.defaultParallelism)
    is_able = database.dialect is POSTGRES and connection.getMetaData().getDatabaseMajorVersion() > 13
    # A view has no pages, and some replicas export no snapshot.
    with suppress(Py4JJavaError):
        if is_able and database.spec["table"]:
            _first(connection, f"SELECT max(ctid) FROM {relation} WHERE false")
            pages = int(_first(connection, "SELECT pg_relation_size(?::regclass) / 8192", relation))
            if (count := min(most, pages // _LEAST_PAGES_A_RANGE)) > 1:
                # It holds no lock on the table, behind which an ALTER and then the readers would wait for good.
                connection.setAutoCommit(False)
                snapshot = f"SET TRANSACTION SNAPSHOT '{_first(connection, 'SELECT pg_export_snapshot()')}';"
                starts = [f"'({pages * place // count},0)'" for place in range(count)]
                ends = [*(f" AND ctid < {it}" for it in starts[1:]), ""]
                return snapshot, [f" WHERE ctid >= {start}{end}" for start, end in zip(starts, ends, strict=True)]
    return "", [""]


def _first(connection: Any, sql: str, *values: str) -> str:
    statement = connection.prepareStatement(sql)
    for place, value in enumerate(values, 1):
        statement.setString(place, value)
    found = statement.executeQuery()
    found.next()
    return str(found.getString(1))
