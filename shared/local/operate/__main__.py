"""
Reads `{command, warehouse, s3, …}` on standard input, and writes `{answer}` or `{error}` as one line of JSON. The only
argument is the name of the command.
"""

import json
import sys
from importlib import import_module
from typing import Any

import duckdb

from local.query import QueryError, plain_message
from local.query.duckdb_connection import S3, Connection, connect


def answer(
    command: str, s3: S3 | None = None, local_connection: Connection | None = None, **arguments: Any
) -> dict[str, Any]:
    """Runs a command, which is the function `<command>` in the module `<command>`. The module is imported on demand."""
    function = getattr(import_module(f"local.operate.{command}"), command)
    try:
        connection = local_connection if local_connection and not s3 else connect(s3)
        return {"answer": function(connection, **arguments)}
    except (QueryError, duckdb.Error) as error:
        return {"error": plain_message(error)}


if __name__ == "__main__":
    # The CLI may start this process long before it has the request, and never sends one if it fails in between.
    import_module(f"local.operate.{sys.argv[1]}")
    # DuckDB would import pandas to check each parameter's type, which takes longer than a small command.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    early_connection = connect(None)
    if request := sys.stdin.read():
        print(json.dumps(answer(**json.loads(request), local_connection=early_connection)))
