"""Plans a rebuild: the loads that the history replays, and the snapshots that the datasets upstream make for them."""

from collections import Counter, defaultdict
from dataclasses import replace

from local.operate.given_loads import GivenLoad, GivenLoads, RawLoad
from local.operate.plan_datasets import Dataset, RawFault, open_datasets, parts_of
from local.operate.stored_json import Json
from local.query import QueryError
from local.query.connection import Connection
from medallion_lake.dates import date_after, date_as_of
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.tables.load_log_entries import entries_in_effect
from runtime.spec import numbered_date


def rebuild(
    connection: Connection,
    warehouse: str,
    specs: list[Json],
    target: str,
    first: str,
    force: bool = False,
    changes_only: bool = False,
    latest_files: bool = False,
) -> Json:
    """The last three arguments are the command's options. A history that has no loads takes those of its sources."""
    datasets = open_datasets(connection, warehouse, specs)
    history = datasets[target]
    if history.spec["reads"] == "batches":
        return {target: history.part() | {"basis": {}}}
    given = GivenLoads(history)
    if not history.loaded:
        loads = given.of_sources(first)
    elif history.takes_changes:
        loads = given.changes(first, force, changes_only)
    else:
        loads = given.snapshots(first)
    if latest_files:
        loads = _with_files_given_again(history, loads) if history.takes_changes else _with_latest_files(history, loads)
    if history.kind == HistoryKind.ABSENT:
        # A new history begins with what raw still has.
        loads = [load for load, obstacle in zip(loads, _obstacles(history, loads), strict=True) if not obstacle]
    else:
        _require_all(history, loads)
    if not loads:
        raise QueryError(f"{target} has no date to rebuild. Load some with lake run or lake backfill.")
    for bronze, dates in given.missed(loads).items() if history.takes_changes and history.loaded else ():
        history.warnings.append(
            f"It never received the changes that {bronze.id} loaded on {len(dates):,} of its dates, from {dates[0]} to "
            f"{dates[-1]}. Load them with: lake backfill {bronze.id} --raw --from {dates[0][:10]}"
        )
    replays = _Replays()
    history.dates = {replays.add(history, load.date, load.files) for load in loads}
    return parts_of(datasets)


def _raw_faults(history: Dataset, loads: list[GivenLoad]) -> dict[str, RawFault]:
    faults: dict[str, RawFault] = {}
    for bronze in history.raw_sources:
        faults |= bronze.raw_faults({load.files[bronze].source_file for load in loads if bronze in load.files})
    return faults


def _with_latest_files(history: Dataset, loads: list[GivenLoad]) -> list[GivenLoad]:
    """Gives each date the snapshots that bronze now has for it."""

    def latest(load: GivenLoad) -> dict[Dataset, RawLoad]:
        dates = {it: date_as_of(it.loaded, history.grain.until(load.date)) for it in history.raw_sources}
        return {it: RawLoad.of(it.standing[date]) for it, date in dates.items() if date and date in it.standing}

    return [replace(load, files=load.files | latest(load)) for load in loads]


def _with_files_given_again(history: Dataset, loads: list[GivenLoad]) -> list[GivenLoad]:
    """
    Every file of changes counts, so only those that are gone are replaced. A date's are replaced only if at least as
    many files have been backfilled for it since.
    """
    faults, replacements = _raw_faults(history, loads), dict[RawLoad, RawLoad]()
    for bronze in history.raw_sources:
        gone: dict[str, list[RawLoad]] = defaultdict(list)
        for raw in sorted({load.files[bronze] for load in loads if bronze in load.files}):
            if raw.source_file in faults:
                gone[raw.date].append(raw)
        backfills = (entry for entry in entries_in_effect(bronze.entries) if entry.snapshots)
        backfilled = sorted(RawLoad.of(load) for entry in backfills for load in entry.by_date())
        for date, old in gone.items():
            new = [raw for raw in backfilled if raw.date == date and raw.loaded_at > old[-1].loaded_at]
            if len(new) >= len(old):
                replacements |= dict(zip(old, new[-len(old) :], strict=True))
    return [replace(it, files={bronze: replacements.get(raw, raw) for bronze, raw in it.files.items()}) for it in loads]


def _obstacles(history: Dataset, loads: list[GivenLoad]) -> list[str | None]:
    """Returns for each load why it cannot be replayed, or None if it can."""
    faults = _raw_faults(history, loads)

    def obstacle(load: GivenLoad) -> str | None:
        if load.is_imported:
            return "it was imported"
        for bronze in history.raw_sources:
            if not (raw := load.files.get(bronze)):
                return f"{bronze.id} has no snapshot for {load.date}"
            if raw.source_file in faults:
                return faults[raw.source_file].words(bronze.id, raw.date)
        until = history.grain.until(load.date)
        return next(filter(None, (source.why_not_at(until) for source in history.live_sources)), None)

    return [obstacle(load) for load in loads]


def _require_all(history: Dataset, loads: list[GivenLoad]) -> None:
    lacking = {load.date: it for load, it in zip(loads, _obstacles(history, loads), strict=True) if it}
    if not lacking:
        return
    last = max(lacking)
    fix = "Give each of those files again with lake backfill, in their order, and rebuild with --latest-files."
    later = date_after([load.date for load in loads], last)
    if later and not (history.takes_changes and history.spec["write"]["changes"]["time"]):
        fix = f"Keep the history up to then, and rebuild the rest: lake rebuild {history.id} --from {later}"
    raise QueryError(
        f"{history.id} would lose {len(lacking):,} of its dates, the last of them {last}, because {lacking[last]}. "
        f"Nothing was changed.\n  {fix}"
    )


class _Replays:
    """Gives each distinct snapshot of a dataset a name in its series, and notes what it is made from."""

    def __init__(self) -> None:
        self._names: dict[tuple[Dataset, str, tuple[RawLoad, ...]], str] = {}
        self._repeats = Counter[tuple[Dataset, str]]()

    def add(self, dataset: Dataset, date: str, files: dict[Dataset, RawLoad]) -> str:
        """Returns the name of the dataset's snapshot of that date, as made from those files."""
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
            until = dataset.grain.until(date)
            dataset.reads[name] = {
                each.id: self.add(each, _date_of(each, until, files), files)
                for each in dataset.inputs
                if each.is_replayable
            }
        return name


def _date_of(dataset: Dataset, moment: str, files: dict[Dataset, RawLoad]) -> str:
    """Returns the date on which a table without history made the snapshot that its reader has at the moment."""
    if dataset.spec["source"]:
        return files[dataset].date
    own = date_as_of(dataset.loaded, moment) or moment
    of_histories = [date_as_of(source.loaded, moment) or own for source in dataset.live_sources]
    of_files = [files[bronze].date for bronze in dataset.raw_sources]
    return dataset.grain.of(max([own, *of_histories, *of_files]))
