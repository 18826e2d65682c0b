"""Reads a database dump from raw. Loads and rebuilds both use this module, so they produce the same rows."""

from collections.abc import Collection

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import literal_pattern
from medallion_lake.tables.columns import quote_name
from runtime.files.cells.exact import CastColumn, select_cast_columns, target_column_names
from runtime.files.headers import format_names, match_header_names
from runtime.files.storage import StoredFile
from runtime.sources.batch import empty_origin
from runtime.sources.excluded_columns import is_excluded
from runtime.spec import ColumnSpec, JobSpec, TableSpec, source_spec

DUMP_SUFFIX = ".database.parquet"
TYPE_METADATA_KEY = "medallion.type"
"""The column metadata key that holds the column's bronze type, which column_schema may override."""


def read_dump_rows(spark: SparkSession, spec: JobSpec, files: dict[str, StoredFile], run_id: str) -> DataFrame | None:
    """Returns the rows of a dump, or None if the files are not a dump, such as an export given with --source."""
    if not all(name.endswith(DUMP_SUFFIX) for name in files):
        return None
    rows = spark.read.parquet(*(literal_pattern(file.url) for file in files.values()))
    table = spec["tables"][0]
    # A dump from before a column was excluded still has the column.
    rows = rows.drop(*(name for name in rows.columns if is_excluded(table, name)))
    configured = included_columns(table)
    listed = match_configured_columns(rows.columns, configured, "The database")
    columns = []
    for field, name in zip(rows.schema, bronze_column_names(rows.columns, listed), strict=True):
        dumped_type = field.metadata[TYPE_METADATA_KEY]
        type_name = listed[field.name]["type"] if field.name in listed else dumped_type
        value = quote_name(field.name)
        is_text = field.dataType == T.StringType()
        if type_name != dumped_type and not is_text:
            value = cast_to_text_sql(value, dumped_type)
            is_text = True
        columns.append(CastColumn(name, type_name, value, is_text))
    columns += [
        CastColumn(entry["name"], entry["type"], "NULL", is_text=False)
        for entry in configured
        if entry not in listed.values()
    ]
    return select_cast_columns(rows, columns, F.lit(run_id).alias("meta_run_id"), empty_origin().alias("__origin"))


def included_columns(table: TableSpec) -> list[ColumnSpec]:
    return [entry for entry in table["columns"] if not is_excluded(table, entry["headers"][0])]


def match_configured_columns(headers: list[str], configured: list[ColumnSpec], source: str) -> dict[str, ColumnSpec]:
    """Returns column_schema's entries, by the header that each matches. Only an optional entry may match nothing."""
    listed = _match_by_header(headers, configured, source)
    if missing := [
        column["headers"][0] for column in configured if column not in listed.values() and not column["optional"]
    ]:
        raise LakeError(
            f"{source} lacks the column {format_names(missing)}. It has: {format_names(headers)}.\n"
            '  In column_schema, list its new name under "aliases", or mark it "optional".'
        )
    return listed


def _match_by_header(headers: list[str], configured: list[ColumnSpec], source: str) -> dict[str, ColumnSpec]:
    matches = match_header_names(headers, configured, source)
    return {header: column for header, column in zip(matches, configured, strict=True) if header}


def bronze_column_names(headers: Collection[str], listed: dict[str, ColumnSpec]) -> list[str]:
    """Returns the columns' names in bronze."""
    return target_column_names(
        list(headers), {header: listed[header]["name"] for header in listed}, "Name one in column_schema."
    )


def cast_to_text_sql(value: str, type_name: str) -> str:
    """Returns SQL that writes a value of this type as text, in the notation that `runtime.files.cells.exact` parses."""
    if type_name == "binary":
        return f"base64({value})"
    return f"to_json({value})" if "<" in type_name else f"string(CAST({value} AS {type_name}))"


def recorded_types(spec: JobSpec) -> dict[str, str]:
    """Returns the bronze types, by column name, that `database.columns` and column_schema declare."""
    database = source_spec(spec)["database"]
    assert database
    table = spec["tables"][0]
    recorded = {name: type_name for name, type_name in database["columns"].items() if not is_excluded(table, name)}
    configured = included_columns(table)
    listed = _match_by_header(list(recorded), configured, "database.columns")
    types = dict(zip(bronze_column_names(recorded, listed), recorded.values(), strict=True))
    return types | {column["name"]: column["type"] for column in configured}
