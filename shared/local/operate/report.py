"""All that the report shows. Every part has a fixed largest size, whatever the size of the tables."""

from local.operate.diff import HistoryReader
from local.operate.history import history
from local.operate.lineage import trace_column_lineage
from local.operate.status import status
from local.operate.stored_json import Json
from local.query.connection import Connection, delta_arguments
from local.query.delta_log import DeltaLog
from medallion_lake.history.grain import DAY

_LOADS = 60
_CHANGED_DATES = 3
_CHANGES_OF_A_KIND = 4
_TIMELINES = 8
_COLUMNS = 10
_VERSIONS_OF_A_KEY = 40


def report(connection: Connection, warehouse: str, specs: list[Json], ask_brokers: bool) -> list[Json]:
    datasets = status(connection, warehouse, specs, ask_brokers)
    for spec, facts in zip(specs, datasets, strict=True):
        for table, found in zip(spec["tables"], facts["tables"], strict=True):
            is_loaded = found["version"] is not None
            found["columns"] = _columns(connection, f"{warehouse}/{table['path']}") if is_loaded else []
        if spec["write"]["mode"] == "history" and facts["tables"][0]["holds"]:
            facts["history"] = _history(connection, warehouse, spec)
    names = {
        table["path"]: [name for name, *_ in found["columns"]]
        for spec, facts in zip(specs, datasets, strict=True)
        for table, found in zip(spec["tables"], facts["tables"], strict=True)
    }
    for spec, facts in zip(specs, datasets, strict=True):
        own = names[spec["tables"][0]["path"]]
        if "history" in facts:
            own = own[: own.index("version_id")] + own[own.index("updated_at") + 1 :]
        facts["origins"] = trace_column_lineage(spec, own, {it["view"]: names[it["path"]] for it in spec["inputs"]})
    return datasets


def _columns(connection: Connection, location: str) -> list[tuple[str, str, str]]:
    comments = DeltaLog(connection, location).comments()
    described = f"SELECT column_name, column_type FROM (DESCRIBE FROM delta_scan({delta_arguments(location)}))"
    return [(name, kind, comments.get(name, "")) for name, kind in connection.execute(described).fetchall()]


def _history(connection: Connection, warehouse: str, spec: Json) -> Json:
    loads = [load for load in history(connection, warehouse, spec, _LOADS) if load["operation"] == "load"]
    # Quiet loads have nothing to show, and the first date, on which every key is new, little.
    active = sorted({load["run_date"] for load in loads if load["new"] + load["changed"] + load["expired"]})
    table = HistoryReader(connection, warehouse, spec)
    active = table.latest_dates(_CHANGED_DATES + 1)[::-1] if spec["write"]["changes"] else active
    # A load at midnight is written as its day, which would stand for the day's end.
    dates = [it if table.grain == DAY or "T" in it else f"{it}T00:00:00.000Z" for it in active[1:] or active]
    changes = [table.diff(None, date, _CHANGES_OF_A_KIND) for date in reversed(dates[-_CHANGED_DATES:])]
    found = [change["key"] for each in changes for kind in ("changed", "removed", "added") for change in each[kind]]
    keys = [key for place, key in enumerate(found) if key not in found[:place]][:_TIMELINES]
    timelines = table.timelines(keys, _VERSIONS_OF_A_KEY)
    return {
        "loads": loads[::-1],
        "changes": list(map(table.masked, changes)),
        "timelines": timelines,
        "columns": table.changes_by_column()[:_COLUMNS],
    }
