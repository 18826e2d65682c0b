"""Reads an export file in place of a database table, using the table's own columns and types."""

from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import quote_name, text_literal
from runtime.files.cells.exact import CastColumn, exact_cast_sql, select_cast_columns
from runtime.files.formats.detect import is_delimited
from runtime.files.formats.reader import ReadContext
from runtime.files.headers import ADDED_COLUMNS, format_names, unlisted_column
from runtime.files.staging.read_staged import read_staged
from runtime.files.staging.stage_files import Staging
from runtime.files.unpack import Member
from runtime.sources.database.dialects import get_dialect
from runtime.sources.database.export_csv import convert_csv_export
from runtime.sources.database.raw_rows import (
    bronze_column_names,
    cast_to_text_sql,
    included_columns,
    match_configured_columns,
    recorded_types,
)
from runtime.sources.excluded_columns import (
    describe_unknown_exclusion,
    excluded_names,
    is_excluded,
    require_unambiguous,
)
from runtime.spec import ColumnSpec, JobSpec, source_spec

# An export may write these types in several ways. If column_schema keeps such a column as text, the value is first
# parsed as its database type.
_SPELLED_IN_SEVERAL_WAYS = ("boolean", "float", "double", "binary")
# These values are also rescued in a load from the database itself: infinite and overlong numbers, invalid dates, and
# arrays.
_RESCUED_FROM_DATABASES = r"(?is)^(nan|-?infinity|-?[\d.]{19,}|-?\d{4,}-\d\d-\d\d.*|[{\[].*[}\]])$"


def read_export_rows(
    staging: Staging, spec: JobSpec, members: list[Member], bronze_schema: T.StructType | None, run_id: str
) -> DataFrame:
    """Returns the rows in the same form as `read_dump_rows`. `bronze_schema` is None before the first load."""
    database = source_spec(spec)["database"]
    assert database
    table = spec["tables"][0]
    configured = included_columns(table)
    types = {
        name: type_name for name, type_name in _table_types(spec, bronze_schema).items() if not is_excluded(table, name)
    }
    header = _expected_header(types, configured) if bronze_schema or database["columns"] else []
    if header and not staging.settings["header"] and excluded_names(table):
        raise LakeError(
            "An export without a header row does not show whether it has the columns of exclude_columns. "
            "Export the table with a header row."
        )
    staged = []
    for member in members:
        context = ReadContext(member, staging.settings, header, staging.warn)
        if is_delimited(context):
            staged.append(convert_csv_export(context, get_dialect(database["url"]), staging.folder.url + ".csv"))
        else:
            staged.append(member)
    staging = replace(staging, settings=staging.settings | {"null_values": []})
    file_columns, settled = staging.stage(staged, [], ())
    rows = read_staged(staging.spark, staging.folder.path, file_columns, settled, run_id)

    all_headers = [entry["headers"][0] for entry in file_columns]
    staging.run.on_columns(all_headers)
    require_unambiguous(table, all_headers)
    if message := describe_unknown_exclusion(spec, {table["name"]: all_headers}):
        raise LakeError(message)
    file_columns = [entry for entry in file_columns if not is_excluded(table, entry["headers"][0])]
    headers = [entry["headers"][0] for entry in file_columns]
    listed = match_configured_columns(headers, configured, members[0].name)
    # An older export may have a column that has since been dropped from the table.
    known_types = recorded_types(spec) | types
    columns, untyped = {}, []
    for source_header, name, column in zip(headers, bronze_column_names(headers, listed), file_columns, strict=True):
        type_name, value = known_types.get(name, column["type"]), quote_name(column["name"])
        if column["type"] == "string":
            columns[name] = _column_from_text(name, type_name, value, database["columns"].get(source_header))
        elif type_name == column["type"]:
            columns[name] = CastColumn(name, type_name, value, is_text=False)
        else:
            columns[name] = CastColumn(name, type_name, cast_to_text_sql(value, column["type"]))
        if name not in known_types and type_name == "string":
            untyped.append(source_header)
    columns |= {
        entry["name"]: CastColumn(entry["name"], entry["type"], "NULL", is_text=False)
        for entry in configured
        if entry["name"] not in columns
    }
    if missing := [name for name in types if name not in columns]:
        staging.warn(
            f"{members[0].name} lacks the table's column {format_names(missing)}, which a history records as NULL."
        )
    if untyped:
        staging.warn(
            f"The type of {format_names(untyped)} is not known, so it is read as text. "
            "Declare the type in database.columns."
        )
    rows = select_cast_columns(rows, list(columns.values()), "meta_run_id", "__origin")
    if not staging.run.force:
        _require_database_notation(rows, members[0].name)
    return rows


def _require_database_notation(rows: DataFrame, file: str) -> None:
    """
    Raises LakeError for values in a notation that the database does not use. A value such as 31/01/2026 would be
    rescued, and the history would record a change to NULL that never happened.
    """
    rescued = rows.selectExpr("explode(from_json(_rescued_data, 'map<string,string>')) AS (name, text)")
    bad_columns = rescued.filter(f"NOT {_matches('text', _RESCUED_FROM_DATABASES)}").select("name").distinct().collect()
    if bad_columns:
        names = sorted(row.name for row in bad_columns)
        raise LakeError(
            f"{file} has values that do not fit the type of the column {format_names(names)}. "
            "Export the values as the database writes them, such as 2026-01-31 and 1234.5, and set null_values if the "
            "file has a marker for NULL. To load such values as NULL, use --force."
        )


def _table_types(spec: JobSpec, bronze_schema: T.StructType | None) -> dict[str, str]:
    """
    Returns the table's types, by column name. The bronze table reflects the last load, so its types take precedence
    over `database.columns`, except for the columns that bronze holds as strings.
    """
    if not bronze_schema:
        return recorded_types(spec)
    configured = included_columns(spec["tables"][0])
    # column_schema may have renamed columns since the last load.
    new_names = {unlisted_column(column["headers"][0], 0, "", [])["name"]: column["name"] for column in configured}
    names = (new_names.get(name, name) for name in bronze_schema.names)
    types = {
        name: field.dataType.simpleString()
        for name, field in zip(names, bronze_schema, strict=True)
        if name not in ADDED_COLUMNS
    }
    types |= {name: type_name for name, type_name in recorded_types(spec).items() if types.get(name) == "string"}
    return types | {column["name"]: column["type"] for column in configured}


def _expected_header(types: dict[str, str], configured: list[ColumnSpec]) -> list[ColumnSpec]:
    by_name = {column["name"]: column for column in configured}
    return [by_name.get(name) or unlisted_column(name, 0, type_name, []) for name, type_name in types.items()]


def _column_from_text(name: str, type_name: str, text: str, database_type: str | None) -> CastColumn:
    if type_name != "string":
        text = f"nullif({text}, '')" if type_name != "binary" else text
        return CastColumn(name, type_name, text, rewritten=_normalize_notation(text, type_name))
    if database_type in _SPELLED_IN_SEVERAL_WAYS:
        value = exact_cast_sql(_normalize_notation(text, database_type), database_type)
        return CastColumn(name, type_name, f"coalesce({cast_to_text_sql(value, database_type)}, {text})")
    return CastColumn(name, type_name, text)


def _normalize_notation(text: str, type_name: str) -> str:
    """Returns SQL that rewrites the notations of exports: hexadecimal bytes, and PostgreSQL's arrays and money."""
    if type_name == "binary":
        is_hexadecimal = _matches(text, r"^((\\x|0x)(\p{XDigit}{2})*+)?$")
        return f"if({is_hexadecimal}, base64(unhex(substring({text}, 3))), NULL)"
    if type_name.startswith("decimal"):
        is_money = _matches(text, r"^-?\$\d{1,3}(,\d{3})*\.\d\d$")
        return f"if({is_money}, translate({text}, '$,', ''), {text})"
    if type_name.startswith("array<"):
        item, escape = text_literal(r'(?s)"(?:[^"\\]++|\\.)*+"|[^,{}]+'), text_literal(r"(?s)\\(.)")
        unquoted = f"regexp_replace(substring(cell, 2, length(cell) - 2), {escape}, '$1')"
        value = f"CASE WHEN startswith(cell, '\"') THEN {unquoted} WHEN cell != 'NULL' THEN cell END"
        items = f"transform(regexp_extract_all({text}, {item}, 0), cell -> {value})"
        return f"if({_matches(text, r'^[{](?![{])')}, to_json({items}), {text})"
    return text


def _matches(text: str, pattern: str) -> str:
    return f"{text} RLIKE {text_literal(pattern)}"
