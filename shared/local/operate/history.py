"""Lists a dataset's loads for `lake history`."""

import datetime as dt
from collections.abc import Iterable
from itertools import islice

from local.operate.stored_json import Json, read_load_log, read_results
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, list_files
from medallion_lake.tables.load_log_entries import Entry


def history(connection: Connection, warehouse: str, specs: list[Json], limit: int | None) -> list[Json]:
    """Returns the loads of all of the datasets' tables in one list, newest first."""
    loads = [
        (spec["results_path"], table["name"], load)
        for spec in specs
        for table in spec["tables"]
        for load in islice(_entries_by_date(connection, warehouse, table), limit)
    ]
    loads = sorted(loads, key=lambda load: -load[2].moment)[:limit]
    results = {}
    for results_path in {path for path, _, _ in loads}:
        folder = f"{warehouse}/{results_path}"
        names = {f"{entry.run_id}.json" for path, _, entry in loads if path == results_path}
        names &= set(list_files(connection, folder, "*.json"))
        results[results_path] = read_results(connection, folder, sorted(names))
    return [_describe_entry(name, entry, results[path]) for path, name, entry in loads]


def _entries_by_date(connection: Connection, warehouse: str, table: Json) -> Iterable[Entry]:
    location = f"{warehouse}/{table['path']}"
    entries = read_load_log(connection, location, DeltaLog(connection, location)).entries
    return (load for entry in entries for load in entry.split_by_date())


def _describe_entry(name: str, entry: Entry, results: dict[str, Json]) -> Json:
    summary = {"table": name, "version": entry.version, "operation": entry.operation}
    if entry.operation == "restore":
        return summary | {"run_date": entry.run_date, "run_id": entry.run_id, "restored_at": _format_time(entry)}
    if entry.operation == "import":
        details = {"run_date": entry.run_date, "run_id": entry.run_id, "source_file": entry.source_file}
        return summary | details | {"loaded_at": _format_time(entry)}
    if entry.operation != "load":
        return summary
    counts = entry.counts
    tables = results.get(f"{entry.run_id}.json", {}).get("tables", [])
    result: Json = next((table for table in tables if table["name"] == name), {})
    return summary | {
        "run_date": entry.run_date,
        "run_id": entry.run_id,
        "loaded_at": _format_time(entry),
        "source_file": entry.source_file,
        "rows": entry.keys_compared - counts.get("expired", 0) if counts else result.get("rows"),
        "quarantined": result.get("quarantined"),
        **counts,
    }


def _format_time(entry: Entry) -> str:
    return dt.datetime.fromtimestamp(entry.moment / 1e6, dt.UTC).isoformat(timespec="seconds")
