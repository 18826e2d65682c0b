"""Dumps the tables of a many-table dataset in one snapshot, before each table's own load moves its dump to raw."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.headers import format_names
from runtime.secrets import Secrets
from runtime.sources.database.connection import Database
from runtime.sources.database.dump import dump_tables
from runtime.sources.database.schema_tables import find_new_tables
from runtime.sources.database.table_query import PlannedDumps, TableDump
from runtime.sources.excluded_columns import describe_missing_column
from runtime.spec import DatabaseSpec, JobSpec, ManyTableSpec, Run, source_spec


@contextmanager
def shared_snapshot(
    spark: SparkSession, spec: ManyTableSpec, members: list[JobSpec], run: Run
) -> Iterator[dict[str, TableDump]]:
    """Yields the dump of each of the members, by id. If the password cannot be read, each load reports that itself."""
    scratch = Folder(spark, run.locate(f"{spec['series_path']}/dumps"))
    try:
        database = Database(spark, _database_of(members[0]), Secrets(source_spec(members[0])["secrets"], run.secret))
    except LakeError:
        yield {}
        return
    dumps = {
        member["id"]: TableDump(
            database.for_table(_database_of(member)), member["tables"][0], Folder(spark, f"{scratch.path}/{number}")
        )
        for number, member in enumerate(members)
    }

    def check_whole_dataset(connection: Any, planned: PlannedDumps) -> None:
        if len(planned) == spec["member_count"]:
            _require_named_columns(spec, planned)
        if new_tables := find_new_tables(database, connection, spec["database_tables"], spec["ignored_tables"]):
            names = format_names([table.reference for table in new_tables], limit=10)
            next(iter(dumps.values())).warnings.append(
                f"The database has tables that {spec['id']} does not read: {names}. Add them with: lake add --name "
                f"{spec['id'].partition('/')[2]} --update. Or list them in database.ignored_tables."
            )

    run.progress(f"reading {database.display_url}")
    # A job that was killed may have left its dumps behind.
    scratch.delete()
    try:
        dump_tables(spark, list(dumps.values()), Folder(spark, f"{scratch.path}/union"), check_whole_dataset)
        yield dumps
    finally:
        scratch.delete()


def _database_of(member: JobSpec) -> DatabaseSpec:
    database = source_spec(member)["database"]
    assert database
    return database


def _require_named_columns(spec: ManyTableSpec, planned: PlannedDumps) -> None:
    columns = {column for _, query in planned for column in query.source_columns}
    columns |= {column["name"] for dump, _ in planned for column in dump.table["columns"]}
    for key, names in (("exclude_columns", spec["exclude_columns"]), ("pii_columns", spec["pii_columns"])):
        if message := describe_missing_column(key, names, columns):
            raise LakeError(message)
