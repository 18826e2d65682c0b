"""Reads the stored state of each dataset for `lake status`. The CLI derives each dataset's health from that state."""

import glob
import json

from local.operate.lag import fetch_kafka_lag
from local.operate.repair import repair
from local.operate.stored_json import Json, LoadLogView, read_load_log, read_results
from local.query import QueryError
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, delta_arguments
from medallion_lake.tables.layout import find_layout_issue
from runtime.result import REFUSAL_PREFIX

_RESULTS_PER_BATCH = 5
_LOST_LOG = (
    "{}/_loads is lost, or older than the table. Put it back from the newest backup, or load the dataset with --force."
)
_TABLE_FIELDS = ("version", "rows", "files", "bytes", "holds", "latest_date", "flaw", "damage")


def status(
    connection: Connection, warehouse: str, specs: list[Json], ask_brokers: bool, groups: list[list[Json]] | None = None
) -> list[Json]:
    """`groups` has the specs of each connected group of datasets. By default, `specs` is one such group."""
    states = {spec["id"]: _dataset_state(connection, warehouse, spec, ask_brokers) for spec in specs}
    for group in groups or [specs]:
        names = [spec["id"] for spec in group]
        try:
            stale = repair(connection, warehouse, group, names)["stale"]
        except QueryError as error:
            stale = {}
            shown = [states[name] for name in names if name in states]
            if not any(table["damage"] for state in shown for table in state["tables"]):
                # The damaged file may be an old one, or belong to a dataset that was not asked for.
                shown[0]["tables"][0]["damage"] = str(error)
        for name in states.keys() & names:
            states[name]["stale"] = stale.get(name)
    return list(states.values())


def _dataset_state(connection: Connection, warehouse: str, spec: Json, ask_brokers: bool) -> Json:
    state: Json = {**_last_runs(connection, f"{warehouse}/{spec['results_path']}"), "tables": [], "lag": None}
    for table in spec["tables"]:
        location = f"{warehouse}/{table['path']}"
        table_state: Json = {"name": table["name"], **dict.fromkeys(_TABLE_FIELDS)}
        state["tables"].append(table_state)
        try:
            log = DeltaLog(connection, location)
            load_log = read_load_log(connection, location, log)
            table_state |= _table_state(connection, spec, location, log, load_log)
        except QueryError as error:
            # The other tables can still be shown.
            table_state["damage"] = str(error)
            continue
        entry = load_log.last
        if (source := spec["source"]) and source["kafka"]:
            offsets = entry.position.get("offsets", {}) if entry and entry.position else {}
            if ask_brokers and (messages := fetch_kafka_lag(source, offsets)) is not None:
                state["lag"] = {"messages": messages, "as_of": "now"}
            elif state["last_success"]:
                state["lag"] = {"messages": state["last_success"]["lag"], "as_of": "last run"}
    return state


def _last_runs(connection: Connection, folder: str) -> Json:
    """Returns the last run and the last successful run. A run ID can be any text, so files are ordered by time."""
    query = "SELECT parse_filename(filename) FROM read_blob(?) ORDER BY last_modified DESC, filename DESC"
    names = [name for (name,) in connection.execute(query, [f"{glob.escape(folder)}/*.json"]).fetchall()]
    results: list[Json] = []
    repairs: list[Json] = []
    damaged: list[str] = []
    while names and not any(result["status"] == "succeeded" for result in results):
        batch = names[:_RESULTS_PER_BATCH]
        names = names[_RESULTS_PER_BATCH:]
        readable = read_results(connection, folder, batch)
        for name in batch:
            if name not in readable and not results:
                damaged.append(f"{folder}/{name}")
            elif name in readable and readable[name].get("is_repair"):
                repairs.append(readable[name])
            elif name in readable and _is_load(readable[name]):
                results.append(readable[name])
    results.sort(key=lambda result: result["started_at"], reverse=True)
    return {
        "last_run": next(iter(results), None),
        "last_success": next((result for result in results if result["status"] == "succeeded"), None),
        "damaged_results": damaged,
        "repair_refusal": _find_refusal(repairs, results),
    }


def _find_refusal(repairs: list[Json], loads: list[Json]) -> str | None:
    """Returns why the repair after the last load did not load all of its dates. Both lists are newest first."""
    for result in repairs:
        if loads and result["started_at"] < loads[0]["started_at"]:
            break
        if result["status"] == "failed":
            return f"The repair failed. {result['reason']}"
        if refusal := next((text for text in result["warnings"] if text.startswith(REFUSAL_PREFIX)), None):
            return str(refusal)
    return None


def _is_load(result: Json) -> bool:
    """Returns whether the job counts as a load. A backfill that only replayed dates for another dataset does not."""
    action = result.get("action", "load")
    return (
        (action == "load" and not result.get("is_blocked"))
        or (action == "import" and result["status"] == "succeeded")
        or (action == "backfill" and bool(result["tables"] or result["status"] == "failed"))
    )


def _table_state(connection: Connection, spec: Json, location: str, log: DeltaLog, load_log: LoadLogView) -> Json:
    if log.latest < 0:
        return {}
    by_path, properties = log.state(log.latest)
    files = by_path.values()
    counts = [json.loads(add.get("stats") or "{}").get("numRecords") for add in files]
    if None in counts:
        ((rows,),) = connection.execute(f"SELECT count(*) FROM delta_scan({delta_arguments(location)})").fetchall()
    else:
        rows = sum(counts) - sum((add.get("deletionVector") or {}).get("cardinality", 0) for add in files)
    entry = load_log.last
    latest_date = max(load_log.dates(), default=None)
    return {
        "version": log.latest,
        "rows": rows,
        "files": len(files),
        "bytes": sum(add["size"] for add in files),
        "holds": entry.run_date if entry and not entry.business_key else latest_date,
        "latest_date": latest_date,
        "flaw": find_layout_issue(properties, spec["write"]),
        "damage": None if entry else _LOST_LOG.format(location),
    }
