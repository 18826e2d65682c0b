"""Finds the runs that `lake restore --undo` would undo, for the tables of a many-table dataset."""

from itertools import islice

from local.operate.stored_json import Json, read_load_log
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection


def last_runs(connection: Connection, warehouse: str, specs: list[Json], count: int) -> list[list[str]]:
    """Returns, for each dataset, the ids of the runs that made its last `count` loads, restores or imports."""
    run_ids = []
    for spec in specs:
        location = f"{warehouse}/{spec['tables'][0]['path']}"
        entries = read_load_log(connection, location, DeltaLog(connection, location)).entries
        writes = (entry for entry in entries if entry.operation in ("load", "restore", "import"))
        run_ids.append([entry.run_id for entry in islice(writes, count)])
    return run_ids
