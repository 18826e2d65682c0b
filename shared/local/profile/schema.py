"""Describes the tables of a database's schemas, for `lake add --schema`."""

from typing import Any

from pyspark.sql import SparkSession

from local.profile.database import describe_table
from medallion_lake.errors import LakeError
from runtime.files.headers import snake_case
from runtime.secrets import Secrets, read_secret_from_environment
from runtime.sources.database.connection import Database, metadata_location, read_result
from runtime.sources.database.schema_tables import (
    SchemaTable,
    default_schema,
    list_tables,
    locate_tables,
    matches_glob,
)
from runtime.spec import DatabaseSpec


def profile_schema(
    spark: SparkSession,
    spec: DatabaseSpec,
    secrets: dict[str, str],
    schemas: list[str],
    patterns: list[str],
    known: list[str],
    ignored: list[str],
) -> dict[str, Any]:
    """
    Returns the `tables` of the schemas that are not `known`, and the `unmatched` patterns. On failure, returns only an
    `error`. lib/cli/add/schema-tables.ts describes the fields of a table.

    Without `schemas`, this lists those of the known tables, or else the connection's default schema.
    """
    try:
        database = Database(spark, spec, Secrets(secrets, read_secret_from_environment))
        with database.connect() as connection:
            known_names = {name for names in locate_tables(database, connection, known).values() for name in names}
            listed = _list_schemas(database, connection, schemas, sorted({schema for schema, _ in known_names}))
            tables = []
            for table in (table for table in listed if (table.schema, table.name) not in known_names):
                is_matched = any(matches_glob(table, pattern) for pattern in patterns)
                is_named = any(matches_glob(table, pattern) for pattern in patterns if not {"*", "?"} & set(pattern))
                if is_matched or not any(matches_glob(table, pattern) for pattern in ignored):
                    # A view or a partition is read only if it is asked for by name.
                    is_wanted = is_named or (table.kind == "table" and (is_matched or not patterns))
                    tables.append(_profile_table(database, connection, table, is_wanted))
    except LakeError as error:
        return {"error": str(error)}
    unmatched = [pattern for pattern in patterns if not any(matches_glob(table, pattern) for table in listed)]
    return {"tables": tables, "unmatched": unmatched, "names": [table.name for table in listed]}


def _list_schemas(database: Database, connection: Any, named: list[str], known: list[str]) -> list[SchemaTable]:
    tables = []
    for schema in named or known or [default_schema(database, connection)]:
        found = list_tables(database, connection, schema) or list_tables(database, connection, schema.lower())
        if not found and (named or not known):
            raise LakeError(f'The schema "{schema}" does not exist, or has no table that this user can see. Check it.')
        tables += found
    return list(dict.fromkeys(tables))


def _profile_table(database: Database, connection: Any, table: SchemaTable, is_wanted: bool) -> dict[str, Any]:
    profile = {
        "reference": table.reference,
        "names": [snake_case(table.name), snake_case(f"{table.schema}_{table.name}")],
        "kind": table.kind,
        "comment": table.comment,
        "is_wanted": is_wanted,
    }
    if not is_wanted:
        return profile
    try:
        with database.explaining_errors():
            described = describe_table(database.for_table(database.spec | {"table": table.reference}), connection)
    except LakeError as error:
        return profile | {"error": str(error)}
    location = metadata_location(connection, (table.schema, table.name))
    rows = read_result(
        connection.getMetaData().getColumns(*location, "%"), "TABLE_NAME", "COLUMN_NAME", "IS_NULLABLE", "REMARKS"
    )
    # The table's name is taken as a pattern, in which an underscore matches any character.
    details = {title: (nullable, comment) for owner, title, nullable, comment in rows if owner == table.name}
    required = {}
    for column in described["columns"]:
        nullable, column["comment"] = details.get(column["title"], ("YES", None))
        if nullable == "NO":
            required[column["title"]] = column["name"]
    if not described["key"] and (index := _find_unique_index(connection, location, set(required))):
        described |= {"key": [required[title] for title in index[1]], "key_index": index[0]}
    return profile | described


def _find_unique_index(
    connection: Any, location: tuple[str | None, str | None, str], required: set[str]
) -> tuple[str, list[str]] | None:
    """
    Returns the name and the columns of the narrowest unique index that identifies every row. An index does not if it is
    partial, or if it has an expression or a column that may be NULL.
    """
    result = connection.getMetaData().getIndexInfo(*location, True, True)
    indexes: dict[str, list[str | None]] = {}
    for name, column, condition in read_result(result, "INDEX_NAME", "COLUMN_NAME", "FILTER_CONDITION"):
        indexes.setdefault(name, []).append(None if condition else column)
    usable = [(name, list(map(str, columns))) for name, columns in indexes.items() if required.issuperset(columns)]
    return min(usable, key=lambda index: (len(index[1]), index[0]), default=None)
