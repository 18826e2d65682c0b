"""Reads `{sql, tables}` on standard input, and writes JSON lines: the columns and then batches of rows, or an error."""

import json
import logging
import sys
from collections.abc import Iterator
from typing import Any

import duckdb
from sqlglot.errors import SqlglotError

from local.query import QueryError, plain_message
from local.query.clauses import UNNAMED_PREFIX
from local.query.duckdb_connection import S3
from local.query.engine import run_query
from local.query.views import CatalogTable


def answer(sql: str, tables: list[CatalogTable], s3: S3 | None = None) -> Iterator[dict[str, Any]]:
    """Yields the result's messages. As in Athena, every cell is text or null, so that no digits are lost in transit."""
    try:
        try:
            yield from _result_messages(run_query(sql, tables, s3))
        except duckdb.InterruptException:
            # When one of DuckDB's threads fails, the reader may learn only that the query was interrupted. With a
            # single thread, the query fails with its own error.
            for _ in _result_messages(run_query(sql, tables, s3, threads=1)):
                pass
            raise
    except (QueryError, duckdb.Error, SqlglotError) as error:
        yield {"error": plain_message(error)}


def _result_messages(result: duckdb.DuckDBPyRelation) -> Iterator[dict[str, Any]]:
    kinds = [_column_kind(kind.id) for kind in result.types]
    cells = [
        _cell_text_sql(f"#{n}", kind, type_.id)
        for n, (kind, type_) in enumerate(zip(kinds, result.types, strict=True), 1)
    ]
    texts = result.project(", ".join(cells))
    rows = texts.fetchmany(5000)
    names = [f"_col{n}" if name.startswith(UNNAMED_PREFIX) else name for n, name in enumerate(result.columns)]
    columns = zip(names, kinds, map(str, result.types), strict=True)
    yield {"columns": [{"name": name, "kind": kind, "duckdb_type": type_name} for name, kind, type_name in columns]}
    while rows:
        yield {"rows": rows}
        rows = texts.fetchmany(5000)


def _column_kind(type_id: str) -> str:
    if type_id in ("list", "array", "struct", "map"):
        return "json"
    if type_id.endswith(("int", "integer")) or type_id in ("float", "double", "decimal"):
        return "number"
    return "boolean" if type_id == "boolean" else "text"


def _cell_text_sql(cell: str, kind: str, type_id: str) -> str:
    if type_id == "timestamp with time zone":
        cell += "::TIMESTAMP"
    return f"to_json({cell})::VARCHAR" if kind == "json" else f"{cell}::VARCHAR"


if __name__ == "__main__":
    logging.getLogger("sqlglot").setLevel(logging.ERROR)
    for message in answer(**json.load(sys.stdin)):
        print(json.dumps(message))
