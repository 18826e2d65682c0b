"""Lists a dataset's loads for `lake history`."""

import datetime as dt
from itertools import islice

from local.operate.stored_json import Json, read_load_log, read_results
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, list_files
from medallion_lake.tables.load_log_entries import Entry


def history(connection: Connection, warehouse: str, spec: Json, limit: int | None) -> list[Json]:
    """Returns the loads of all of the dataset's tables in one list, newest first."""
    loads = []
    for table in spec["tables"]:
        location = f"{warehouse}/{table['path']}"
        entries = read_load_log(connection, location, DeltaLog(connection, location)).entries
        entries_by_date = (load for entry in entries for load in entry.split_by_date())
        loads += [(table["name"], load) for load in islice(entries_by_date, limit)]
    loads = sorted(loads, key=lambda load: -load[1].moment)[:limit]
    folder = f"{warehouse}/{spec['results_path']}"
    result_files = {f"{entry.run_id}.json" for _, entry in loads} & set(list_files(connection, folder, "*.json"))
    results = read_results(connection, folder, sorted(result_files))
    return [_describe_entry(name, entry, results) for name, entry in loads]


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
