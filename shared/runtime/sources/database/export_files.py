"""A file that stands in for a database's table, read with the table's own columns and types."""

from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import quoted, text_literal
from runtime.files.cells.exact import Typed, exactly, typed
from runtime.files.formats.detect import is_delimited
from runtime.files.formats.reader import Reading
from runtime.files.headers import ADDED_COLUMNS, listing, unlisted_column
from runtime.files.staging.read_staged import read_staged
from runtime.files.staging.stage_files import Staging
from runtime.files.unpack import Member
from runtime.sources.database.dialects import dialect_of
from runtime.sources.database.export_csv import as_text_parquet
from runtime.sources.database.raw_rows import as_text, listed_columns, names_of, recorded_types
from runtime.spec import ColumnSpec, JobSpec

# An export may spell these types in several ways, so one that column_schema keeps as text is first read as its own.
_SPELLED_IN_SEVERAL_WAYS = ("boolean", "float", "double", "binary")
# What a load from the database rescues too: infinite and overlong numbers, dates that no calendar has, and arrays.
_RESCUED_FROM_DATABASES = r"(?is)^(nan|-?infinity|-?[\d.]{19,}|-?\d{4,}-\d\d-\d\d.*|[{\[].*[}\]])$"


def export_rows(
    staging: Staging, spec: JobSpec, members: list[Member], bronze_schema: T.StructType | None, run_id: str
) -> DataFrame:
    """`bronze_schema` is None before the first load. Returns what `kept_rows` does for the database."""
    assert spec["source"] and spec["source"]["database"]
    database, configured = spec["source"]["database"], spec["tables"][0]["columns"]
    types = _table_types(spec, bronze_schema)
    header = _expected_header(types, configured) if bronze_schema or database["columns"] else []
    staged = []
    for member in members:
        reading = Reading(member, staging.settings, header, staging.warn)
        is_text = is_delimited(reading)
        staged.append(
            as_text_parquet(reading, dialect_of(database["url"]), staging.folder.url + ".csv") if is_text else member
        )
    staging = replace(staging, settings=staging.settings | {"null_values": []})
    found, settled = staging.stage(staged, [], ())
    rows = read_staged(staging.spark, staging.folder.path, found, settled, run_id)

    titles = [it["headers"][0] for it in found]
    listed = listed_columns(titles, configured, members[0].name)
    # An older export may have a column that the table has since lost.
    known = recorded_types(spec) | types
    columns, untyped = {}, []
    for title, name, column in zip(titles, names_of(titles, listed), found, strict=True):
        kind, value = known.get(name, column["type"]), quoted(column["name"])
        if column["type"] == "string":
            columns[name] = _from_text(name, kind, value, database["columns"].get(title))
        elif kind == column["type"]:
            columns[name] = Typed(name, kind, value, is_text=False)
        else:
            columns[name] = Typed(name, kind, as_text(value, column["type"]))
        if name not in known and kind == "string":
            untyped.append(title)
    columns |= {
        it["name"]: Typed(it["name"], it["type"], "NULL", is_text=False)
        for it in configured
        if it["name"] not in columns
    }
    if missing := [name for name in types if name not in columns]:
        staging.warn(f"{members[0].name} lacks the table's column {listing(missing)}, which a history records as NULL.")
    if untyped:
        staging.warn(
            f"The type of {listing(untyped)} is not known, so it is read as text. Give it in database.columns."
        )
    rows = typed(rows, list(columns.values()), "meta_run_id", "__origin")
    if not staging.run.force:
        _require_database_notation(rows, members[0].name)
    return rows


def _require_database_notation(rows: DataFrame, file: str) -> None:
    """A value such as 31/01/2026 would be rescued, and the history would record a change to NULL that never was."""
    rescued = rows.selectExpr("explode(from_json(_rescued_data, 'map<string,string>')) AS (name, text)")
    foreign = rescued.filter(f"NOT {_matches('text', _RESCUED_FROM_DATABASES)}").select("name").distinct().collect()
    if foreign:
        raise LakeError(
            f"{file} has values that do not fit the type of the column {listing(sorted(it.name for it in foreign))}. "
            "Export it as the database writes them, such as 2026-01-31 and 1234.5, and set null_values if it has a "
            "word for NULL. To load such values as NULL, use --force."
        )


def _table_types(spec: JobSpec, bronze_schema: T.StructType | None) -> dict[str, str]:
    """The bronze table is as new as the last load, so it outranks `database.columns`, unless it only has text."""
    if not bronze_schema:
        return recorded_types(spec)
    configured = spec["tables"][0]["columns"]
    # These have got another name in column_schema since that load.
    new_names = {unlisted_column(it["headers"][0], 0, "", [])["name"]: it["name"] for it in configured}
    names = (new_names.get(name, name) for name in bronze_schema.names)
    types = {
        name: it.dataType.simpleString()
        for name, it in zip(names, bronze_schema, strict=True)
        if name not in ADDED_COLUMNS
    }
    types |= {name: kind for name, kind in recorded_types(spec).items() if types.get(name) == "string"}
    return types | {it["name"]: it["type"] for it in configured}


def _expected_header(types: dict[str, str], configured: list[ColumnSpec]) -> list[ColumnSpec]:
    by_name = {it["name"]: it for it in configured}
    return [by_name.get(name) or unlisted_column(name, 0, kind, []) for name, kind in types.items()]


def _from_text(name: str, kind: str, text: str, database_type: str | None) -> Typed:
    if kind != "string":
        text = f"nullif({text}, '')" if kind != "binary" else text
        return Typed(name, kind, text, rewritten=_in_exact_notation(text, kind))
    if database_type in _SPELLED_IN_SEVERAL_WAYS:
        value = exactly(_in_exact_notation(text, database_type), database_type)
        return Typed(name, kind, f"coalesce({as_text(value, database_type)}, {text})")
    return Typed(name, kind, text)


def _in_exact_notation(text: str, kind: str) -> str:
    """Returns SQL that rewrites the notations of exports: hexadecimal bytes, and PostgreSQL's arrays and money."""
    if kind == "binary":
        is_hexadecimal = _matches(text, r"^((\\x|0x)(\p{XDigit}{2})*+)?$")
        return f"if({is_hexadecimal}, base64(unhex(substring({text}, 3))), NULL)"
    if kind.startswith("decimal"):
        is_money = _matches(text, r"^-?\$\d{1,3}(,\d{3})*\.\d\d$")
        return f"if({is_money}, translate({text}, '$,', ''), {text})"
    if kind.startswith("array<"):
        item, escape = text_literal(r'(?s)"(?:[^"\\]++|\\.)*+"|[^,{}]+'), text_literal(r"(?s)\\(.)")
        unquoted = f"regexp_replace(substring(cell, 2, length(cell) - 2), {escape}, '$1')"
        value = f"CASE WHEN startswith(cell, '\"') THEN {unquoted} WHEN cell != 'NULL' THEN cell END"
        items = f"transform(regexp_extract_all({text}, {item}, 0), cell -> {value})"
        return f"if({_matches(text, r'^[{](?![{])')}, to_json({items}), {text})"
    return text


def _matches(text: str, pattern: str) -> str:
    return f"{text} RLIKE {text_literal(pattern)}"
