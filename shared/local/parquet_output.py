"""
`python -m local.parquet_output FILE` writes a query result to a Parquet file.

The result arrives on standard input as JSON lines, in the format of `local.query`. Every cell is text or null, so this
module casts each column back to the type in its `duckdb_type` or `athena_type`. A column with neither is text.
"""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any, cast

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from duckdb.sqltypes import VARCHAR, DuckDBPyType

Column = dict[str, str]

_ROWS_PER_GROUP = 100_000
_BYTES_PER_GROUP = 64_000_000
# DuckDB knows these types by Athena's names, and parses the text that Athena returns for them.
_ATHENA_SCALAR = re.compile(
    r"boolean|tinyint|smallint|int|integer|bigint|float|real|double|decimal\(\d+,\d+\)|date|time|timestamp"
)
# Few Parquet readers support these types, so a column that contains one is written as text.
_UNSUPPORTED_TYPES = ("interval", "time with time zone", "union", "bit", "bignum", "enum", "uhugeint")


def write_parquet(parts: Iterable[dict[str, Any]], path: str) -> None:
    """Writes one row group at a time, so the result does not have to fit in memory."""
    parts = iter(parts)
    header = next(parts, None)
    if header is None:
        # The query failed before it returned its columns. The CLI reports that error.
        return
    columns = header["columns"]
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    names = _unique_names([column["name"] for column in columns])
    casts = ", ".join(_cast_sql(f"c{index}", column) for index, column in enumerate(columns))

    def typed(texts: pa.Table) -> pa.Table:
        return connection.from_arrow(texts).project(casts).to_arrow_table().rename_columns(names)

    with pq.ParquetWriter(path, typed(_text_table([], columns)).schema) as writer:
        for row_group in _row_groups(_text_table(part["rows"], columns) for part in parts):
            writer.write_table(typed(row_group))


def _row_groups(batches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Joins small batches, because readers are slow on a file with many small row groups."""
    group: list[pa.Table] = []
    rows = size = 0
    for batch in batches:
        group.append(batch)
        rows += batch.num_rows
        size += batch.nbytes
        if rows >= _ROWS_PER_GROUP or size >= _BYTES_PER_GROUP:
            yield pa.concat_tables(group)
            group = []
            rows = size = 0
    if rows:
        yield pa.concat_tables(group)


def _text_table(rows: list[list[str | None]], columns: list[Column]) -> pa.Table:
    arrays = {}
    for index, column in enumerate(columns):
        cells = [row[index] for row in rows]
        if column["kind"] == "json" and _duckdb_type(column) is not None:
            cells = [None if cell is None else _quote_numbers(cell) for cell in cells]
        arrays[f"c{index}"] = pa.array(cells, pa.string())
    return pa.table(arrays)


def _quote_numbers(json_text: str) -> str:
    """Turns JSON numbers into strings. DuckDB would parse a long decimal as a double and lose digits."""
    return json.dumps(json.loads(json_text, parse_float=str, parse_int=str, parse_constant=str))


def _cast_sql(cell: str, column: Column) -> str:
    """Returns the SQL that converts a cell's text to the column's type."""
    if "athena_type" in column:
        return _athena_cast_sql(cell, column["athena_type"])
    target = _duckdb_type(column)
    if target is None:
        return cell
    if column["kind"] == "json":
        cell = f"CAST(CAST({cell} AS JSON) AS {_with_text_leaves(target)})"
    return f"CAST({cell} AS {target})"


def _athena_cast_sql(cell: str, athena_type: str) -> str:
    if _ATHENA_SCALAR.fullmatch(athena_type):
        return f"CAST({cell} AS {athena_type})"
    if athena_type == "timestamp with time zone":
        # Athena puts a space before a numeric offset, which DuckDB does not accept.
        return f"CAST(regexp_replace({cell}, ' ([+-][0-9:]+)$', '\\1') AS TIMESTAMPTZ)"
    if athena_type == "varbinary":
        return f"unhex(replace({cell}, ' ', ''))"
    # Athena prints arrays, maps and rows without quotes or element types, so they cannot be parsed reliably.
    return cell


def _duckdb_type(column: Column) -> DuckDBPyType | None:
    """Returns the column's type, or None if the column must be written as text."""
    try:
        column_type = duckdb.sqltype(column.get("duckdb_type", "VARCHAR"))
    except duckdb.Error:
        # A row whose fields have no names has no Parquet equivalent, and DuckDB cannot parse its type.
        return None
    if any(leaf.id in _UNSUPPORTED_TYPES or str(leaf) == "JSON" for leaf in _leaf_types(column_type)):
        return None
    return column_type


def _child_types(parent: DuckDBPyType) -> dict[str, DuckDBPyType]:
    if parent.id not in ("list", "array", "map", "struct"):
        return {}
    # The children of a fixed-size array include its size, which is a number.
    return {name: cast(DuckDBPyType, child) for name, child in parent.children if not isinstance(child, int)}


def _leaf_types(parent: DuckDBPyType) -> list[DuckDBPyType]:
    return [leaf for child in _child_types(parent).values() for leaf in _leaf_types(child)] or [parent]


def _with_text_leaves(nested: DuckDBPyType) -> DuckDBPyType:
    """Returns the same structure with VARCHAR in place of every scalar type and map key."""
    children = {name: _with_text_leaves(child) for name, child in _child_types(nested).items()}
    if nested.id == "struct":
        return duckdb.struct_type(children)
    if nested.id == "map":
        return duckdb.map_type(VARCHAR, children["value"])
    return duckdb.list_type(children["child"]) if children else VARCHAR


def _unique_names(names: list[str]) -> list[str]:
    """Adds a suffix to each repeated name, as in `code_2`. Case is ignored, as it is by Spark and Athena."""
    reserved = {name.lower() for name in names}
    unique: dict[str, str] = {}
    for name in names:
        candidate = name
        suffix = 2
        while candidate.lower() in unique or (candidate != name and candidate.lower() in reserved):
            candidate = f"{name}_{suffix}"
            suffix += 1
        unique[candidate.lower()] = candidate
    return list(unique.values())


if __name__ == "__main__":
    try:
        write_parquet(map(json.loads, sys.stdin), sys.argv[1])
    except (duckdb.Error, pa.ArrowException, OSError) as error:
        reason = str(error).partition("\n")[0]
        sys.exit(f"The result cannot be written as Parquet: {reason}")
