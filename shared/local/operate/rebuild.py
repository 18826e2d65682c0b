"""Plans a rebuild: the loads that the history replays, and the snapshots that the datasets upstream make for them."""

from collections import Counter, defaultdict
from dataclasses import replace

from local.operate.plan_datasets import PlanDataset, RawProblem, open_datasets, serialize_plan
from local.operate.received_loads import RawLoad, ReceivedLoad, ReceivedLoads
from local.operate.stored_json import Json
from local.query import QueryError
from local.query.duckdb_connection import Connection
from medallion_lake.dates import date_after, date_as_of
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.tables.load_log_entries import entries_in_effect
from runtime.spec import numbered_date


def rebuild(
    connection: Connection,
    warehouse: str,
    specs: list[Json],
    targets: list[str],
    first: str,
    force: bool = False,
    changes_only: bool = False,
    latest_files: bool = False,
) -> Json:
    """
    Returns the plan for each dataset. The last three arguments are the command's options.

    A history that has no loads is built from the loads of its sources.
    """
    datasets = open_datasets(connection, warehouse, specs)
    from_streams: Json = {}
    replays = _Replays()
    for target in targets:
        history = datasets[target]
        if history.spec["reads"] == "batches":
            from_streams[target] = history.to_json() | {"basis": {}}
            continue
        loads = _choose_loads(history, first, force=force, changes_only=changes_only, latest_files=latest_files)
        history.dates = {replays.add(history, load.date, load.files) for load in loads}
    return serialize_plan(datasets) | from_streams


def _choose_loads(
    history: PlanDataset, first: str, *, force: bool, changes_only: bool, latest_files: bool
) -> list[ReceivedLoad]:
    """Returns the loads that the history replays, and warns of changes that it has missed."""
    received = ReceivedLoads(history)
    if not history.loaded_dates:
        loads = received.loads_from_sources(first)
    elif history.takes_changes:
        loads = received.changes(first, force, changes_only)
    else:
        loads = received.snapshots(first)
    if latest_files:
        loads = _with_backfilled_files(history, loads) if history.takes_changes else _with_latest_files(history, loads)
    if history.kind == HistoryKind.ABSENT:
        # A new history is built from whichever files are still in raw.
        loads = [load for load, obstacle in zip(loads, _replay_obstacles(history, loads), strict=True) if not obstacle]
    else:
        _require_replayable(history, loads)
    if not loads:
        raise QueryError(f"{history.id} has no date to rebuild. Load some with lake run or lake backfill.")
    missed = received.missed_dates(loads) if history.takes_changes and history.loaded_dates else {}
    for bronze, dates in missed.items():
        history.warnings.append(
            f"It never received the changes that {bronze.id} loaded on {len(dates):,} of its dates, from {dates[0]} to "
            f"{dates[-1]}. Load them with: lake backfill {bronze.id} --raw --from {dates[0][:10]}"
        )
    return loads


def _raw_problems(history: PlanDataset, loads: list[ReceivedLoad]) -> dict[str, RawProblem]:
    problems: dict[str, RawProblem] = {}
    for bronze in history.raw_sources:
        problems |= bronze.find_raw_problems({load.files[bronze].source_file for load in loads if bronze in load.files})
    return problems


def _with_latest_files(history: PlanDataset, loads: list[ReceivedLoad]) -> list[ReceivedLoad]:
    """Replaces each date's files with the snapshots that bronze currently has for that date."""

    def latest(load: ReceivedLoad) -> dict[PlanDataset, RawLoad]:
        dates = {
            bronze: date_as_of(bronze.loaded_dates, history.grain.read_time(load.date))
            for bronze in history.raw_sources
        }
        return {
            bronze: RawLoad.from_entry(bronze.loads_by_date[date])
            for bronze, date in dates.items()
            if date and date in bronze.loads_by_date
        }

    return [replace(load, files=load.files | latest(load)) for load in loads]


def _with_backfilled_files(history: PlanDataset, loads: list[ReceivedLoad]) -> list[ReceivedLoad]:
    """
    Replaces missing change files with the files that were backfilled for the same date.

    Every change file matters, so files that still exist are kept. A date's missing files are replaced only if at least
    as many files have been backfilled for that date since.
    """
    problems = _raw_problems(history, loads)
    replacements: dict[RawLoad, RawLoad] = {}
    for bronze in history.raw_sources:
        missing: dict[str, list[RawLoad]] = defaultdict(list)
        for raw in sorted({load.files[bronze] for load in loads if bronze in load.files}):
            if raw.source_file in problems:
                missing[raw.date].append(raw)
        backfills = (entry for entry in entries_in_effect(bronze.entries) if entry.snapshots)
        backfilled = sorted(RawLoad.from_entry(load) for entry in backfills for load in entry.split_by_date())
        for date, old in missing.items():
            new = [raw for raw in backfilled if raw.date == date and raw.loaded_at > old[-1].loaded_at]
            if len(new) >= len(old):
                replacements |= dict(zip(old, new[-len(old) :], strict=True))
    return [
        replace(load, files={bronze: replacements.get(raw, raw) for bronze, raw in load.files.items()})
        for load in loads
    ]


def _replay_obstacles(history: PlanDataset, loads: list[ReceivedLoad]) -> list[str | None]:
    """Returns for each load why it cannot be replayed, or None if it can."""
    problems = _raw_problems(history, loads)

    def obstacle(load: ReceivedLoad) -> str | None:
        if load.is_imported:
            return "it was imported"
        for bronze in history.raw_sources:
            if not (raw := load.files.get(bronze)):
                return f"{bronze.id} has no snapshot for {load.date}"
            if raw.source_file in problems:
                return problems[raw.source_file].describe(bronze.id, raw.date)
        until = history.grain.read_time(load.date)
        return next(filter(None, (source.why_unavailable_at(until) for source in history.live_sources)), None)

    return [obstacle(load) for load in loads]


def _require_replayable(history: PlanDataset, loads: list[ReceivedLoad]) -> None:
    blocked = {
        load.date: obstacle for load, obstacle in zip(loads, _replay_obstacles(history, loads), strict=True) if obstacle
    }
    if not blocked:
        return
    last = max(blocked)
    fix = "Load those files again with lake backfill, in their original order, and rebuild with --latest-files."
    later = date_after([load.date for load in loads], last)
    if later and not (history.takes_changes and history.spec["write"]["changes"]["time"]):
        fix = f"Keep the history up to then, and rebuild the rest: lake rebuild {history.id} --from {later}"
    raise QueryError(
        f"{history.id} would lose {len(blocked):,} of its dates, the last of them {last}, because {blocked[last]}. "
        f"Nothing was changed.\n  {fix}"
    )


class _Replays:
    """Names each distinct snapshot that a dataset must replay, and records which inputs the snapshot is built from."""

    def __init__(self) -> None:
        self._names: dict[tuple[PlanDataset, str, tuple[RawLoad, ...]], str] = {}
        self._repeats = Counter[tuple[PlanDataset, str]]()

    def add(self, dataset: PlanDataset, date: str, files: dict[PlanDataset, RawLoad]) -> str:
        """Registers the dataset's snapshot for the date, built from `files`, and returns the snapshot's name."""
        identity = dataset, date, tuple(files[bronze] for bronze in dataset.raw_sources)
        if identity in self._names:
            return self._names[identity]
        name = self._names[identity] = numbered_date(date, self._repeats[dataset, date])
        self._repeats[dataset, date] += 1
        if dataset.is_replayable:
            dataset.replayed.add(name)
        if dataset.spec["source"]:
            dataset.raw[name] = files[dataset].source_file
        else:
            until = dataset.grain.read_time(date)
            dataset.reads[name] = {
                upstream.id: self.add(upstream, _snapshot_date(upstream, until, files), files)
                for upstream in dataset.inputs
                if upstream.is_replayable
            }
        return name


def _snapshot_date(dataset: PlanDataset, moment: str, files: dict[PlanDataset, RawLoad]) -> str:
    """Returns the date of the snapshot of a table without history that a reader sees at the moment."""
    if dataset.spec["source"]:
        return files[dataset].date
    own_date = date_as_of(dataset.loaded_dates, moment) or moment
    history_dates = [date_as_of(source.loaded_dates, moment) or own_date for source in dataset.live_sources]
    file_dates = [files[bronze].date for bronze in dataset.raw_sources]
    return dataset.grain.truncate(max([own_date, *history_dates, *file_dates]))
