"""What `lake add` must know of a database's table."""

from typing import Any

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.history.reserved_names import is_left_out, is_reserved, replacement_names
from runtime.files.cells.exact import column_names
from runtime.secrets import Secrets, from_environment
from runtime.sources.database.connection import Database
from runtime.spec import DatabaseSpec


def profile_database(spark: SparkSession, spec: DatabaseSpec, secrets: dict[str, str]) -> dict[str, Any]:
    """
    Returns its `columns`, each with its title, name and type, the names of its primary `key`, and the
    `renamed_columns` that a history of it needs. Or else it returns an `error`.
    """
    try:
        database = Database(spark, spec, Secrets(secrets, from_environment))
        with database.connected() as connection:
            columns, key = database.described(connection)[1], database.primary_key(connection)
        titles = [it.title for it in columns]
        names = dict(zip(titles, column_names(titles, {}, "Write a config whose query renames one."), strict=True))
    except LakeError as error:
        return {"error": str(error)}
    described = [{"title": it.title, "name": names[it.title], "type": database.dialect.ask(it).type} for it in columns]
    unusable = [name for name in names.values() if is_reserved(name) or is_left_out(name)]
    renamed = replacement_names(unusable, names.values())
    return {"columns": described, "key": [names[title] for title in key], "renamed_columns": renamed}
