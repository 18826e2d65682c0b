"""Dumps the tables of a many-table dataset in one snapshot, before each table's own load moves its dump to raw."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.headers import format_names, snake_case
from runtime.secrets import Secrets
from runtime.sources.database.connection import Database
from runtime.sources.database.dump import dump_tables
from runtime.sources.database.schema_tables import find_new_tables
from runtime.sources.database.table_query import PlannedDumps, TableDump
from runtime.sources.excluded_columns import bronze_name, unknown_column_message
from runtime.spec import DatabaseSpec, JobSpec, ManyTableSpec, Run, source_spec


@contextmanager
def shared_snapshot(
    spark: SparkSession, spec: ManyTableSpec, members: list[JobSpec], run: Run
) -> Iterator[dict[str, TableDump]]:
    """Yields the dump of each of the members, by id. A dump has an error if its table could not be read."""
    scratch = Folder(spark, run.locate(f"{spec['series_path']}/dumps"))
    database = Database(spark, _database_of(members[0]), Secrets(source_spec(members[0])["secrets"], run.secret))
    dumps = {
        member["id"]: TableDump(
            database.for_table(_database_of(member)), member["tables"][0], Folder(spark, f"{scratch.path}/{number}")
        )
        for number, member in enumerate(members)
    }

    def before_reading(connection: Any, planned: PlannedDumps) -> None:
        _require_known_columns(spec, database, connection, planned)
        known_tables = list(spec["database_tables"])
        if new_tables := find_new_tables(database, connection, known_tables, spec["ignored_tables"]):
            names = format_names([table.reference for table in new_tables], limit=10)
            next(iter(dumps.values())).warnings.append(
                f"The database has tables that {spec['id']} does not read: {names}. Add them with: lake add --name "
                f"{spec['id'].partition('/')[2]} --update. Or list them in database.ignored_tables."
            )

    run.progress(f"reading {database.display_url}")
    try:
        # A job that was killed may have left its dumps behind.
        scratch.delete()
        dump_tables(spark, list(dumps.values()), before_reading)
    except Exception as error:
        for dump in dumps.values():
            dump.error = dump.error or error
    try:
        yield dumps
    finally:
        # The tables are loaded by now, and the next run deletes whatever is left.
        with suppress(Py4JError, OSError):
            scratch.delete()


def _database_of(member: JobSpec) -> DatabaseSpec:
    database = source_spec(member)["database"]
    assert database
    return database


def _require_known_columns(spec: ManyTableSpec, database: Database, connection: Any, planned: PlannedDumps) -> None:
    """Refuses an entry of exclude_columns or pii_columns that no table has, before a misspelt column is stored."""
    source_names = {name.lower() for _, query in planned for name in query.source_columns}
    bronze_names = {bronze_name(dump.table, name) for dump, query in planned for name in query.source_columns}

    def describe_unknown() -> str | None:
        # Values are masked by their column's name in bronze, so pii_columns must use that name.
        for key, entries, known in (
            ("exclude_columns", spec["exclude_columns"], source_names | bronze_names),
            ("pii_columns", spec["pii_columns"], bronze_names),
        ):
            if unknown := [entry for entry in entries if entry.lower() not in known]:
                return unknown_column_message(key, unknown[0], bronze_names)
        return None

    # The entry may belong to a table that is not in this run, or that cannot be read.
    planned_tables = {dump.database.spec["table"] for dump, _ in planned}
    for table, configured in spec["database_tables"].items():
        if table not in planned_tables and describe_unknown():
            names = [*configured, *database.list_columns(connection, table)[1]]
            source_names |= {name.lower() for name in names}
            bronze_names |= {snake_case(name) for name in names}
    if message := describe_unknown():
        raise LakeError(message)
