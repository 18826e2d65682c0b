"""Collects the data for `lake report`. Each part has a size limit, so large tables do not make a large page."""

from local.operate.diff import HistoryReader
from local.operate.history import history
from local.operate.lineage import trace_column_lineage
from local.operate.status import status
from local.operate.stored_json import Json
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, delta_arguments
from medallion_lake.history.grain import DAY

_MAX_LOADS = 60
_MAX_CHANGED_DATES = 3
_MAX_CHANGES_PER_KIND = 4
_MAX_TIMELINES = 8
_MAX_COLUMNS = 10
_MAX_VERSIONS_PER_KEY = 40
_WITHHELD = "The message may hold a value of pii_columns, so it is left out until the next load."


def report(
    connection: Connection, warehouse: str, specs: list[Json], ask_brokers: bool, groups: list[list[Json]] | None = None
) -> list[Json]:
    datasets = status(connection, warehouse, specs, ask_brokers, groups)
    for spec, dataset in zip(specs, datasets, strict=True):
        if spec["pii_columns"]:
            _withhold_unredacted_messages(dataset["last_run"])
            _withhold_unredacted_messages(dataset["last_success"])
            if dataset["repair_refusal"] and not (dataset["last_run"] or {}).get("is_redacted"):
                dataset["repair_refusal"] = _WITHHELD
        for table, table_state in zip(spec["tables"], dataset["tables"], strict=True):
            is_loaded = table_state["version"] is not None
            table_state["columns"] = _read_columns(connection, f"{warehouse}/{table['path']}") if is_loaded else []
        if spec["write"]["mode"] == "history" and dataset["tables"][0]["holds"]:
            dataset["history"] = _report_history(connection, warehouse, spec)
    columns_by_path = {
        table["path"]: [name for name, *_ in table_state["columns"]]
        for spec, dataset in zip(specs, datasets, strict=True)
        for table, table_state in zip(spec["tables"], dataset["tables"], strict=True)
    }
    for spec, dataset in zip(specs, datasets, strict=True):
        columns = columns_by_path[spec["tables"][0]["path"]]
        if "history" in dataset:
            # The audit columns come from no input.
            columns = columns[: columns.index("version_id")] + columns[columns.index("updated_at") + 1 :]
        input_columns = {source["view"]: columns_by_path[source["path"]] for source in spec["inputs"]}
        dataset["origins"] = trace_column_lineage(spec, columns, input_columns)
    return datasets


def _withhold_unredacted_messages(result: Json | None) -> None:
    """A job that ran before pii_columns was set may have quoted any value in its messages."""
    if not result or result.get("is_redacted"):
        return
    result["warnings"] = [_WITHHELD for _ in result.get("warnings", [])]
    if result["status"] == "failed":
        result["reason"] = _WITHHELD


def _read_columns(connection: Connection, location: str) -> list[tuple[str, str, str]]:
    comments = DeltaLog(connection, location).comments()
    query = f"SELECT column_name, column_type FROM (DESCRIBE FROM delta_scan({delta_arguments(location)}))"
    return [(name, kind, comments.get(name, "")) for name, kind in connection.execute(query).fetchall()]


def _report_history(connection: Connection, warehouse: str, spec: Json) -> Json:
    loads = [load for load in history(connection, warehouse, [spec], _MAX_LOADS) if load["operation"] == "load"]
    # A load that changed nothing has nothing to show.
    changed_dates = sorted({load["run_date"] for load in loads if load["new"] + load["changed"] + load["expired"]})
    table = HistoryReader(connection, warehouse, spec)
    if spec["write"]["changes"]:
        changed_dates = table.latest_dates(_MAX_CHANGED_DATES + 1)[::-1]
    if len(changed_dates) > 1:
        # Every key is new on the first date, so that date is shown only if there is no other.
        changed_dates = changed_dates[1:]
    # A load at midnight is stored as a plain date, which a diff would read as the end of that day.
    dates = [date if table.grain == DAY or "T" in date else f"{date}T00:00:00.000Z" for date in changed_dates]
    changes = [table.diff(None, date, _MAX_CHANGES_PER_KIND) for date in reversed(dates[-_MAX_CHANGED_DATES:])]
    all_keys = [change["key"] for diff in changes for kind in ("changed", "removed", "added") for change in diff[kind]]
    keys = [key for index, key in enumerate(all_keys) if key not in all_keys[:index]][:_MAX_TIMELINES]
    timelines = table.timelines(keys, _MAX_VERSIONS_PER_KEY)
    return {
        "loads": loads[::-1],
        "changes": list(map(table.mask_diff, changes)),
        "timelines": timelines,
        "columns": table.changes_by_column()[:_MAX_COLUMNS],
    }
