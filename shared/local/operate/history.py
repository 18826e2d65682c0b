"""A table's loads."""

import datetime as dt
from itertools import islice

from local.operate.stored_json import Json, read_load_log, read_results
from local.query.connection import Connection, list_files
from local.query.delta_log import DeltaLog
from medallion_lake.tables.load_log_entries import Entry


def history(connection: Connection, warehouse: str, spec: Json, limit: int | None) -> list[Json]:
    """Newest first. A dataset's tables are listed together."""
    found = []
    for table in spec["tables"]:
        location = f"{warehouse}/{table['path']}"
        entries = read_load_log(connection, location, DeltaLog(connection, location)).entries
        found += [
            (table["name"], entry) for entry in islice((it for each in entries for it in each.split_by_date()), limit)
        ]
    found = sorted(found, key=lambda each: -each[1].moment)[:limit]
    folder = f"{warehouse}/{spec['results_path']}"
    wanted = {f"{entry.run_id}.json" for _, entry in found} & set(list_files(connection, folder, "*.json"))
    results = read_results(connection, folder, sorted(wanted))
    return [_described(name, entry, results) for name, entry in found]


def _described(name: str, entry: Entry, results: dict[str, Json]) -> Json:
    described = {"table": name, "version": entry.version, "operation": entry.operation}
    if entry.operation == "restore":
        return described | {"run_date": entry.run_date, "run_id": entry.run_id, "restored_at": _time(entry)}
    if entry.operation == "import":
        facts = {"run_date": entry.run_date, "run_id": entry.run_id, "source_file": entry.source_file}
        return described | facts | {"loaded_at": _time(entry)}
    if entry.operation != "load":
        return described
    counts = entry.counts
    tables = results.get(f"{entry.run_id}.json", {}).get("tables", [])
    result: Json = next((it for it in tables if it["name"] == name), {})
    return described | {
        "run_date": entry.run_date,
        "run_id": entry.run_id,
        "loaded_at": _time(entry),
        "source_file": entry.source_file,
        "rows": entry.keys_compared - counts.get("expired", 0) if counts else result.get("rows"),
        "quarantined": result.get("quarantined"),
        **counts,
    }


def _time(entry: Entry) -> str:
    return dt.datetime.fromtimestamp(entry.moment / 1e6, dt.UTC).isoformat(timespec="seconds")
