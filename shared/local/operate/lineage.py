"""Derives column lineage from a dataset's SQL: the input columns that each output column comes from."""

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.lineage import lineage

from local.operate.stored_json import Json

# Tracing a column walks the whole query, so the number of columns is capped.
_MAX_COLUMNS = 300


def trace_column_lineage(spec: Json, columns: list[str], inputs: dict[str, list[str]]) -> dict[str, list[str]]:
    """
    Returns the input columns of each output column. `inputs` maps each input's view to its column names.

    A column is omitted if it comes from no input column, or if its lineage is unknown.
    """
    code = spec["transform"]
    inputs = inputs | {
        f"{source['view']}_history": inputs[source["view"]] for source in spec["inputs"] if source["history"]
    }
    if not inputs or not all(inputs.values()) or spec["source"] or (code and code["language"] != "sql"):
        return {}
    schema = {view: dict.fromkeys(names, "string") for view, names in inputs.items()}
    try:
        query = sqlglot.parse_one(code["text"] if code else f"SELECT * FROM `{next(iter(inputs))}`", "spark")
    except SqlglotError:
        return {}
    old_names = {new.lower(): old for old, new in spec["write"].get("renamed_columns", {}).items()}
    traced = {
        column: _trace_column(column, query, schema) or _trace_column(old_names.get(column.lower()), query, schema)
        for column in columns[:_MAX_COLUMNS]
    }
    return {name: sources for name, sources in traced.items() if sources}


def _trace_column(column: str | None, query: exp.Expr, schema: Json) -> list[str]:
    try:
        nodes = lineage(exp.column(column), query, schema, dialect="spark").walk() if column else []
        leaves = {
            (node.source.name, node.name.rpartition(".")[2].strip('`"'))
            for node in nodes
            if isinstance(node.source, exp.Table)
        }
    except SqlglotError:
        return []
    return sorted(f"{table}.{name}" for table, name in leaves if table in schema)
