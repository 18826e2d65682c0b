"""
Works out which loads a history received, from the history's own load log. A rebuild replays exactly these loads.

Bronze's load log cannot be used instead, because it also lists files that the history rejected or that a restore undid.
"""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from local.operate.plan_datasets import PlanDataset
from local.query import QueryError
from medallion_lake.dates import date_as_of, is_time
from medallion_lake.history.grain import TIMESTAMP, last_moment_of
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.tables.load_log_entries import RECOVERY, Entry, entries_in_effect
from runtime.files.raw_reader import raw_folder_of


class RawLoad(NamedTuple):
    """One load of a bronze dataset."""

    date: str
    loaded_at: int
    source_file: str

    @staticmethod
    def from_entry(load: Entry) -> "RawLoad":
        return RawLoad(load.run_date, load.loaded_at, load.source_file or "")


@dataclass(frozen=True)
class ReceivedLoad:
    date: str
    files: dict[PlanDataset, RawLoad]
    """The bronze loads that this load read. A bronze dataset that had no snapshot yet is omitted."""
    is_imported: bool = False


class _Receipt(NamedTuple):
    run_date: str
    moment: str
    """The time of the load's file, which at day grain may be later than `run_date`."""
    load: ReceivedLoad


class ReceivedLoads:
    def __init__(self, history: PlanDataset) -> None:
        self._history = history
        self._by_folder = {
            raw_folder_of(load.source_file): RawLoad.from_entry(load)
            for bronze in history.raw_sources
            for entry in reversed(bronze.entries)
            if entry.operation == "load"
            for load in entry.split_by_date()
            if load.source_file
        }
        in_effect = list(entries_in_effect(history.entries))
        self.received_folders = self._raw_folders(in_effect)
        """The raw folders of the history's loads that were not undone."""
        # Entries from before a recovery of the load log are not in effect, but they were not undone.
        recovered_at = in_effect[-1].moment if in_effect and in_effect[-1].operation == RECOVERY else 0
        undone_runs = {
            entry.run_id for entry in history.entries if entry.operation == "load" and entry.moment > recovered_at
        }
        undone_runs -= {entry.run_id for entry in in_effect}
        # A restore undoes the files that the undone run loaded into bronze, but not the files that the run only reread.
        bronze_entries = [
            entry for bronze in history.raw_sources for entry in bronze.entries if entry.run_id in undone_runs
        ]
        self._undone = self._raw_folders(bronze_entries) - self.received_folders
        self._raw_loads_by_date = {
            bronze: {
                date: RawLoad.from_entry(load)
                for date, load in bronze.loads_by_date.items()
                if load.source_file and raw_folder_of(load.source_file) not in self._undone
            }
            for bronze in history.raw_sources
        }
        self._dates = {bronze: sorted(loads) for bronze, loads in self._raw_loads_by_date.items()}

    def snapshots(self, first: str) -> list[ReceivedLoad]:
        """Returns one load for each date that the history should have from `first` onwards, in date order."""
        history = self._history
        loads: dict[str, ReceivedLoad] = {}
        latest: dict[PlanDataset, tuple[RawLoad, int]] = {}
        for date in history.loaded_dates:
            entry = history.loads_by_date.get(date)
            logged_files = self.source_loads(entry) if entry else {}
            for bronze, raw in logged_files.items():
                assert entry
                # A late load or a correction of an earlier date that arrived afterwards is also in effect on this date.
                previous, received_at = latest.get(bronze, (raw, 0))
                is_revised = received_at > entry.loaded_at and raw.date <= previous.date <= date
                latest[bronze] = (previous, received_at) if is_revised else (raw, entry.loaded_at)
            files = self._files_as_of(history.grain.read_time(date)) | {
                bronze: latest[bronze][0] for bronze in logged_files
            }
            load = ReceivedLoad(history.grain.truncate(date), files, date in history.imported_dates)
            if history.grain == TIMESTAMP and not (is_time(date) or load.is_imported):
                # A recovered load log does not record which of the day's snapshots the history received.
                if not entry:
                    load = ReceivedLoad(date, self._files_as_of(last_moment_of(date)))
                # The dates that a partial rebuild keeps end at this midnight, so a snapshot has to begin there.
                needs_midnight = bool(first) and not loads and history.loaded_dates[0] < first and first <= date
                expanded = self._expand_day(load, entry.as_of if entry else None, needs_midnight)
            else:
                expanded = [load]
            loads |= {timed_load.date: timed_load for timed_load in expanded if timed_load.date >= first}
        return [loads[date] for date in sorted(loads)]

    def changes(self, first: str, force: bool, changes_only: bool) -> list[ReceivedLoad]:
        """Returns every load of changes from `first` on that was not undone, by date and then in order of receipt."""
        history = self._history
        entries = list(entries_in_effect(history.entries))
        if history.kind == HistoryKind.CHANGES:
            entries = list(takewhile(lambda entry: kind_after(entry) == HistoryKind.CHANGES, entries))
        elif not changes_only:
            raise QueryError(
                f"{history.id} has received no changes yet, so there is nothing to rebuild. Its versions are kept."
                + ("" if history.imported_dates else " If its files were changes all along, add --changes-only.")
            )
        if entries[-1].operation == RECOVERY:
            if not force:
                raise QueryError(
                    f"The load log of {history.id} was once lost, so it is not known which files it has received. To "
                    "rebuild it from everything that its sources have loaded, add --force."
                )
            return self.loads_from_sources(first)
        received: dict[tuple[str, str | None], _Receipt] = {}
        for entry in (candidate for candidate in reversed(entries) if candidate.operation == "load"):
            if any(snapshot.get("is_replay") for snapshot in entry.snapshots.values()):
                # A rebuild lists all loads from its first date on.
                received = {key: earlier for key, earlier in received.items() if earlier.moment < min(entry.snapshots)}
            for load in _split_into_loads(entry):
                logged_files = self.source_loads(load)
                if logged_files:
                    moment = max([load.run_date, *(raw.date for raw in logged_files.values())])
                else:
                    moment = load.as_of or load.run_date
                date = history.grain.truncate(moment)
                # A file that was received twice is ordered by its last receipt.
                received.pop((date, load.source_file), None)
                received_load = ReceivedLoad(date, self._files_as_of(history.grain.read_time(date)) | logged_files)
                received[date, load.source_file] = _Receipt(load.run_date, moment, received_load)
        # Loads at timestamp grain keep their time order when they collapse into one day.
        in_order = sorted(received.values(), key=lambda receipt: (receipt.load.date, receipt.run_date))
        return [receipt.load for receipt in in_order if receipt.load.date >= first]

    def missed_dates(self, loads: list[ReceivedLoad]) -> dict[PlanDataset, list[str]]:
        """Returns, for each source, the dates since the first of `loads` whose last file the history never received."""
        missed = {}
        for bronze, raw_loads in self._raw_loads_by_date.items():
            known = self.received_folders | {raw_folder_of(load.files[bronze].source_file) for load in loads}
            dates = [
                date
                for date, raw in raw_loads.items()
                if date >= loads[0].date and raw_folder_of(raw.source_file) not in known
            ]
            if dates:
                missed[bronze] = sorted(dates)
        return missed

    def loads_from_sources(self, first: str) -> list[ReceivedLoad]:
        """Returns the loads that the sources offer. Used when the history's own loads are absent or unknown."""
        history = self._history
        loads = []
        dates = {date for source in (*history.raw_sources, *history.live_sources) for date in source.loaded_dates}
        if history.takes_changes:
            for bronze in history.raw_sources:
                for entry in reversed(list(entries_in_effect(bronze.entries))):
                    for raw in (RawLoad.from_entry(load) for load in entry.split_by_date() if load.source_file):
                        date = history.grain.truncate(raw.date)
                        loads.append(
                            ReceivedLoad(date, self._files_as_of(history.grain.read_time(date)) | {bronze: raw})
                        )
            loads.sort(key=lambda load: max(raw.date for raw in load.files.values()))
        other_dates = set(map(history.grain.truncate, dates)) - {load.date for load in loads}
        loads += [ReceivedLoad(date, self._files_as_of(history.grain.read_time(date))) for date in other_dates]
        return sorted(
            (load for load in loads if load.date >= first and self._has_sources(load)), key=lambda load: load.date
        )

    def _expand_day(self, day: ReceivedLoad, as_of: str | None, needs_midnight: bool) -> list[ReceivedLoad]:
        """Expands a day-grain load into one load for each snapshot time of that day, up to the snapshot it received."""
        history = self._history
        last = max([day.date, as_of or "", *(raw.date for raw in day.files.values())])
        timelines = [*self._dates.values(), *(source.loaded_dates for source in history.live_sources)]
        times = {date for dates in timelines for date in dates if day.date <= date < last} if last > day.date else set()
        loads = [ReceivedLoad(time, self._files_as_of(time) | _files_up_to(day.files, time)) for time in sorted(times)]
        loads = list(filter(self._has_sources, loads))
        if needs_midnight and last > day.date:
            loads.insert(0, ReceivedLoad(day.date, self._files_as_of(day.date) | _files_up_to(day.files, day.date)))
        return [*loads, ReceivedLoad(last, day.files)]

    def _has_sources(self, load: ReceivedLoad) -> bool:
        """Returns whether every source has a snapshot for the load. A join has no rows until then."""
        history = self._history
        until = history.grain.read_time(load.date)
        has_files = len(load.files) == len(history.raw_sources)
        return has_files and not any(source.why_unavailable_at(until) for source in history.live_sources)

    def _files_as_of(self, moment: str) -> dict[PlanDataset, RawLoad]:
        """Returns each source's snapshot as of the moment. Used where the history's load log names no file."""
        dates = {bronze: date_as_of(bronze_dates, moment) for bronze, bronze_dates in self._dates.items()}
        return {bronze: self._raw_loads_by_date[bronze][date] for bronze, date in dates.items() if date}

    def source_loads(self, load: Entry) -> dict[PlanDataset, RawLoad]:
        """Returns the bronze loads from which one of the history's loads was built."""
        files: dict[PlanDataset, RawLoad] = {}
        for source_file in (load.source_file or "").split("\n"):
            for bronze in self._history.raw_sources:
                if source_file.startswith(f"{bronze.spec['source']['raw_path']}/run_id="):
                    # Bronze may have lost its own load log.
                    raw = self._by_folder.get(raw_folder_of(source_file), RawLoad(load.run_date, 0, source_file))
                    # An input that is a history reports its own source files, which may be from earlier or later dates.
                    if raw.date <= last_moment_of(load.run_date):
                        files[bronze] = max(raw, files.get(bronze, raw))
        return files

    @staticmethod
    def _raw_folders(entries: list[Entry]) -> set[str]:
        loads = (load for entry in entries if entry.operation == "load" for load in _split_into_loads(entry))
        return {raw_folder_of(file) for load in loads for file in (load.source_file or "").split("\n")}


def _split_into_loads(entry: Entry) -> list[Entry]:
    """Returns an entry's loads in the order of their dates. A rebuild from changes may have several on one date."""
    return [
        replace(load, source_file=file)
        for load in reversed(entry.split_by_date())
        for file in (*load.snapshots.get(load.run_date, {}).get("earlier_files", []), load.source_file)
    ]


def _files_up_to(files: dict[PlanDataset, RawLoad], moment: str) -> dict[PlanDataset, RawLoad]:
    return {bronze: raw for bronze, raw in files.items() if raw.date <= moment}
