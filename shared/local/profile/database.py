"""Reads the columns and primary key of a database table for `lake add`."""

from typing import Any

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.history.reserved_names import is_excluded_by_default, is_reserved, replacement_names
from runtime.files.cells.exact import target_column_names
from runtime.secrets import Secrets, read_secret_from_environment
from runtime.sources.database.connection import Database
from runtime.spec import DatabaseSpec


def profile_database(spark: SparkSession, spec: DatabaseSpec, secrets: dict[str, str]) -> dict[str, Any]:
    """
    Returns the table's `columns` (each with `title`, `name` and `type`), the column names of its primary `key`, and the
    `renamed_columns` that a history of the table needs. On failure, returns only an `error`.
    """
    try:
        database = Database(spark, spec, Secrets(secrets, read_secret_from_environment))
        with database.connect() as connection:
            return describe_table(database, connection)
    except LakeError as error:
        return {"error": str(error)}


def describe_table(database: Database, connection: Any) -> dict[str, Any]:
    columns = database.describe_source(connection)[1]
    source_names = [column.label for column in columns]
    target_names = target_column_names(source_names, {}, "Write a config whose query renames one.")
    names = dict(zip(source_names, target_names, strict=True))
    described = [
        {"title": column.label, "name": names[column.label], "type": database.dialect.select_column(column).type}
        for column in columns
    ]
    unusable = [name for name in names.values() if is_reserved(name) or is_excluded_by_default(name)]
    key = [names[source_name] for source_name in database.primary_key(connection)]
    return {"columns": described, "key": key, "renamed_columns": replacement_names(unusable, names.values())}
