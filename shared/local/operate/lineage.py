"""Which of its inputs' columns each of a dataset's comes from, as far as its SQL tells."""

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.lineage import lineage

from local.operate.stored_json import Json

# Each takes a walk through the whole query.
_MOST_COLUMNS = 300


def origins(spec: Json, columns: list[str], inputs: dict[str, list[str]]) -> dict[str, list[str]]:
    """`inputs` has each input's columns. A column that comes from none, or of which that is not known, is left out."""
    code, inputs = (
        spec["transform"],
        inputs | {f"{it['view']}_history": inputs[it["view"]] for it in spec["inputs"] if it["history"]},
    )
    if not inputs or not all(inputs.values()) or spec["source"] or (code and code["language"] != "sql"):
        return {}
    schema = {view: dict.fromkeys(names, "string") for view, names in inputs.items()}
    try:
        query = sqlglot.parse_one(code["text"] if code else f"SELECT * FROM `{next(iter(inputs))}`", "spark")
    except SqlglotError:
        return {}
    old_names = {new.lower(): old for old, new in spec["write"].get("renamed_columns", {}).items()}
    found = {
        it: _read_by(it, query, schema) or _read_by(old_names.get(it.lower()), query, schema)
        for it in columns[:_MOST_COLUMNS]
    }
    return {name: read for name, read in found.items() if read}


def _read_by(column: str | None, query: exp.Expr, schema: Json) -> list[str]:
    try:
        nodes = lineage(exp.column(column), query, schema, dialect="spark").walk() if column else []
        leaves = {
            (it.source.name, it.name.rpartition(".")[2].strip('`"')) for it in nodes if isinstance(it.source, exp.Table)
        }
    except SqlglotError:
        return []
    return sorted(f"{table}.{name}" for table, name in leaves if table in schema)
