"""Reads PostgreSQL tables, and ranges of large tables, over several connections that share one snapshot."""

from contextlib import suppress
from typing import Any, NamedTuple

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, Unavailable, describe_error
from runtime.sources.database.connection import query_rows, query_value
from runtime.sources.database.dialects import POSTGRES
from runtime.sources.database.table_query import PlannedDumps, TableDump, TableQuery, dump_ranges
from runtime.threads import StartSpark, map_side_by_side

# PostgreSQL's pages have 8 KB.
_MIN_PAGES_PER_RANGE = 2048

# This follows a table to its partitions, and a view to its tables.
_DATA_FILES = """
WITH RECURSIVE parts (id) AS (
    SELECT ?::regclass::oid
    UNION
    SELECT child FROM parts, LATERAL (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = parts.id
        UNION ALL
        SELECT refobjid FROM pg_rewrite JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = pg_rewrite.oid
        WHERE ev_class = parts.id AND refclassid = 'pg_class'::regclass
    ) links (child)
)
SELECT id, pg_relation_filenode(id) FROM parts"""


class _Read(NamedTuple):
    dump: TableDump
    query: TableQuery
    ranges: list[str]
    data_files: set[tuple[Any, ...]]


def dump_postgres(spark: SparkSession, connection: Any, planned: PlannedDumps) -> None:
    max_connections = planned[0][0].database.spec["max_connections"]
    cores = spark.sparkContext.defaultParallelism
    reads = []
    for dump, query in planned:
        with dump.catching_errors():
            is_table = bool(dump.database.spec["table"])
            data_files = _find_data_files(connection, query) if is_table else set()
            ranges = _plan_ranges(connection, query, min(max_connections, cores)) if is_table else [""]
            reads.append(_Read(dump, query, ranges, data_files))
    snapshot_sql = ""
    if sum(len(read.ranges) for read in reads) > 1:
        try:
            snapshot_sql = _export_snapshot(connection)
        except Py4JJavaError as error:
            if len(reads) > 1:
                raise LakeError(
                    f"The database cannot share a snapshot, so its tables might not agree: {describe_error(error)}\n"
                    "  Read from the primary server, or give each table a dataset of its own."
                ) from None
            reads = [read._replace(ranges=[""]) for read in reads]
    options = {"sessionInitStatement": POSTGRES.session_init_sql.format(snapshot=snapshot_sql)}

    def dump_table(read: _Read, start_spark: StartSpark) -> None:
        with read.dump.catching_errors():
            dump_ranges(start_spark(), read.dump.database, read.query, read.ranges, options, read.dump.folder.path)
            _require_same_data_files(read)

    # A table that is split uses all of the connections by itself.
    map_side_by_side(dump_table, [read for read in reads if len(read.ranges) > 1], lambda: spark, threads=1)
    unsplit = [read for read in reads if len(read.ranges) == 1]
    map_side_by_side(dump_table, unsplit, lambda: spark, threads=min(max_connections, 2 * cores))


def _export_snapshot(connection: Any) -> str:
    """
    Returns the statement that attaches another connection to this connection's snapshot.

    The transaction starts only here, so that it holds no lock on a table. An ALTER would wait for such a lock, and the
    readers would then wait for the ALTER forever.
    """
    connection.setAutoCommit(False)
    connection.createStatement().execute(
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0"
    )
    return f"SET TRANSACTION SNAPSHOT '{query_value(connection, 'SELECT pg_export_snapshot()')}';"


def _plan_ranges(connection: Any, query: TableQuery, max_ranges: int) -> list[str]:
    """
    Returns the WHERE clauses that split the rows. From version 14 on, PostgreSQL can read a range of pages without
    scanning the rest of the table.
    """
    # These queries may fail, because a view has no pages, and a user who may read only some columns cannot read ctid.
    with suppress(Py4JJavaError):
        pages = int(query_value(connection, "SELECT pg_relation_size(?::regclass) / 8192", query.relation))
        count = min(max_ranges, pages // _MIN_PAGES_PER_RANGE)
        if count > 1 and connection.getMetaData().getDatabaseMajorVersion() > 13:
            query_value(connection, f"SELECT max(ctid) FROM {query.relation} WHERE false")
            starts = [f"'({pages * index // count},0)'" for index in range(count)]
            ends = [*(f" AND ctid < {start}" for start in starts[1:]), ""]
            return [f" WHERE ctid >= {start}{end}" for start, end in zip(starts, ends, strict=True)]
    return [""]


def _find_data_files(connection: Any, query: TableQuery) -> set[tuple[Any, ...]]:
    return set(query_rows(connection, _DATA_FILES, query.relation))


def _require_same_data_files(read: _Read) -> None:
    """To an earlier snapshot, a table that has since been truncated, rewritten or replaced looks empty."""
    if not read.data_files:
        return
    # The first connection is still in its transaction, and would see the catalog as it was.
    with read.dump.database.connect() as connection:
        if not read.data_files <= _find_data_files(connection, read.query):
            raise Unavailable(
                f"{read.query.relation} was truncated, rewritten or replaced while it was being read, so rows may be "
                "missing and nothing was loaded. Run the load again."
            )
