"""
What a history was given, by its own load log. A rebuild replays just that.

Bronze's load log cannot serve, since it also has the files that the history refused, or that a restore took back.
"""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from local.operate.plan_datasets import Dataset
from local.query import QueryError
from medallion_lake.dates import date_as_of, is_time
from medallion_lake.history.grain import TIMESTAMP, end_of
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.tables.load_log_entries import RECOVERY, Entry, entries_in_effect
from runtime.files.raw_reader import folder_of


class RawLoad(NamedTuple):
    """One load of a bronze dataset."""

    date: str
    loaded_at: int
    source_file: str

    @staticmethod
    def of(load: Entry) -> "RawLoad":
        return RawLoad(load.run_date, load.loaded_at, load.source_file or "")


@dataclass(frozen=True)
class GivenLoad:
    date: str
    files: dict[Dataset, RawLoad]
    """The load of each bronze dataset that it read. A dataset that had no snapshot yet is left out."""
    is_imported: bool = False


class _Receipt(NamedTuple):
    run_date: str
    moment: str
    """The time of its file, which at day grain may be later than `run_date`."""
    load: GivenLoad


class GivenLoads:
    def __init__(self, history: Dataset) -> None:
        self._history = history
        self._by_folder = {
            folder_of(load.source_file): RawLoad.of(load)
            for bronze in history.raw_sources
            for entry in reversed(bronze.entries)
            if entry.operation == "load"
            for load in entry.by_date()
            if load.source_file
        }
        in_effect = list(entries_in_effect(history.entries))
        self.received = self._folders(in_effect)
        """The raw folders of the history's loads that were not undone."""
        # Entries from before a recovery of the load log were not undone, although they no longer count.
        since = in_effect[-1].moment if in_effect and in_effect[-1].operation == RECOVERY else 0
        undone_runs = {it.run_id for it in history.entries if it.operation == "load" and it.moment > since}
        undone_runs -= {it.run_id for it in in_effect}
        # A restore takes back the files that its run brought, and not those that the run only read again.
        brought = [it for bronze in history.raw_sources for it in bronze.entries if it.run_id in undone_runs]
        self._undone = self._folders(brought) - self.received
        self._standing = {
            bronze: {
                date: RawLoad.of(load)
                for date, load in bronze.standing.items()
                if load.source_file and folder_of(load.source_file) not in self._undone
            }
            for bronze in history.raw_sources
        }
        self._dates = {bronze: sorted(loads) for bronze, loads in self._standing.items()}

    def snapshots(self, first: str) -> list[GivenLoad]:
        """Returns one load for each date that the history is to have from `first` on, in date order."""
        history, loads = self._history, dict[str, GivenLoad]()
        latest: dict[Dataset, tuple[RawLoad, int]] = {}
        for date in history.loaded:
            entry = history.standing.get(date)
            own = self.files_of(entry) if entry else {}
            for bronze, raw in own.items():
                assert entry
                # A late load or a correction of an earlier date, given since, is in effect on this date too.
                previous, given_at = latest.get(bronze, (raw, 0))
                is_revised = given_at > entry.loaded_at and raw.date <= previous.date <= date
                latest[bronze] = (previous, given_at) if is_revised else (raw, entry.loaded_at)
            files = self._as_of(history.grain.until(date)) | {bronze: latest[bronze][0] for bronze in own}
            load = GivenLoad(history.grain.of(date), files, date in history.imported)
            if history.grain == TIMESTAMP and not (is_time(date) or load.is_imported):
                # A recovered load log does not say which of the day's snapshots the history was given.
                load = load if entry else GivenLoad(date, self._as_of(end_of(date)))
                # The dates that a partial rebuild keeps end at this midnight, so a snapshot has to begin there.
                needs_midnight = bool(first) and not loads and history.loaded[0] < first <= date
                found = self._times_of_day(load, entry.as_of if entry else None, needs_midnight)
            else:
                found = [load]
            loads |= {it.date: it for it in found if it.date >= first}
        return [loads[date] for date in sorted(loads)]

    def changes(self, first: str, force: bool, changes_only: bool) -> list[GivenLoad]:
        """Returns every load of changes from `first` on that was not undone, by date and then in order of receipt."""
        history, entries = self._history, list(entries_in_effect(self._history.entries))
        if history.kind == HistoryKind.CHANGES:
            entries = list(takewhile(lambda entry: kind_after(entry) == HistoryKind.CHANGES, entries))
        elif not changes_only:
            raise QueryError(
                f"{history.id} has received no change yet, so there is nothing to rebuild, and its versions stay."
                + ("" if history.imported else " If its files were changes all along, add --changes-only.")
            )
        if entries[-1].operation == RECOVERY:
            if not force:
                raise QueryError(
                    f"The load log of {history.id} was once lost, so it is not known which files it has received. To "
                    "rebuild it from all that its sources have loaded, add --force."
                )
            return self.of_sources(first)
        received: dict[tuple[str, str | None], _Receipt] = {}
        for entry in (it for it in reversed(entries) if it.operation == "load"):
            if any(it.get("is_replay") for it in entry.snapshots.values()):
                # A rebuild lists all loads from its first date on.
                received = {key: it for key, it in received.items() if it.moment < min(entry.snapshots)}
            for load in _receipts(entry):
                own = self.files_of(load)
                moment = (
                    max([load.run_date, *(raw.date for raw in own.values())]) if own else load.as_of or load.run_date
                )
                date = history.grain.of(moment)
                # A file that came again counts from its last receipt.
                received.pop((date, load.source_file), None)
                given = GivenLoad(date, self._as_of(history.grain.until(date)) | own)
                received[date, load.source_file] = _Receipt(load.run_date, moment, given)
        # Loads that had times keep the order of those when they become one day.
        in_order = sorted(received.values(), key=lambda it: (it.load.date, it.run_date))
        return [it.load for it in in_order if it.load.date >= first]

    def missed(self, loads: list[GivenLoad]) -> dict[Dataset, list[str]]:
        """Returns each source's dates, from the first of the loads on, whose last file the history never received."""
        missed = {}
        for bronze, standing in self._standing.items():
            known = self.received | {folder_of(it.files[bronze].source_file) for it in loads}
            dates = [
                it for it, raw in standing.items() if it >= loads[0].date and folder_of(raw.source_file) not in known
            ]
            if dates:
                missed[bronze] = sorted(dates)
        return missed

    def of_sources(self, first: str) -> list[GivenLoad]:
        """For a history that has no loads of its own: returns those that it would have had."""
        history, loads = self._history, []
        dates = {it for source in (*history.raw_sources, *history.live_sources) for it in source.loaded}
        if history.takes_changes:
            for bronze in history.raw_sources:
                for entry in reversed(list(entries_in_effect(bronze.entries))):
                    for raw in (RawLoad.of(it) for it in entry.by_date() if it.source_file):
                        date = history.grain.of(raw.date)
                        loads.append(GivenLoad(date, self._as_of(history.grain.until(date)) | {bronze: raw}))
            loads.sort(key=lambda it: max(raw.date for raw in it.files.values()))
        other_dates = set(map(history.grain.of, dates)) - {it.date for it in loads}
        loads += [GivenLoad(date, self._as_of(history.grain.until(date))) for date in other_dates]
        return sorted((it for it in loads if it.date >= first and self._has_sources(it)), key=lambda it: it.date)

    def _times_of_day(self, day: GivenLoad, as_of: str | None, needs_midnight: bool) -> list[GivenLoad]:
        """A day that was loaded at day grain becomes the times of its snapshots, up to the one that it was given."""
        history = self._history
        last = max([day.date, as_of or "", *(raw.date for raw in day.files.values())])
        timelines = [*self._dates.values(), *(source.loaded for source in history.live_sources)]
        times = {it for dates in timelines for it in dates if day.date <= it < last} if last > day.date else set()
        loads = [GivenLoad(time, self._as_of(time) | _dated_until(day.files, time)) for time in sorted(times)]
        loads = list(filter(self._has_sources, loads))
        if needs_midnight and last > day.date:
            loads.insert(0, GivenLoad(day.date, self._as_of(day.date) | _dated_until(day.files, day.date)))
        return [*loads, GivenLoad(last, day.files)]

    def _has_sources(self, load: GivenLoad) -> bool:
        """A join has no rows until each of its sources has a snapshot."""
        history, until = self._history, self._history.grain.until(load.date)
        has_files = len(load.files) == len(history.raw_sources)
        return has_files and not any(source.why_not_at(until) for source in history.live_sources)

    def _as_of(self, moment: str) -> dict[Dataset, RawLoad]:
        """Returns the sources' own snapshots, for where the history's load log names none."""
        dates = {bronze: date_as_of(own, moment) for bronze, own in self._dates.items()}
        return {bronze: self._standing[bronze][date] for bronze, date in dates.items() if date}

    def files_of(self, load: Entry) -> dict[Dataset, RawLoad]:
        """Returns the loads of bronze that one of the history's own loads was made from."""
        files: dict[Dataset, RawLoad] = {}
        for source_file in (load.source_file or "").split("\n"):
            for bronze in self._history.raw_sources:
                if source_file.startswith(f"{bronze.spec['source']['raw_path']}/run_id="):
                    # Bronze may have lost its own load log.
                    raw = self._by_folder.get(folder_of(source_file), RawLoad(load.run_date, 0, source_file))
                    # An input that is a history passes on its own files, which may be earlier or later ones.
                    if raw.date <= end_of(load.run_date):
                        files[bronze] = max(raw, files.get(bronze, raw))
        return files

    @staticmethod
    def _folders(entries: list[Entry]) -> set[str]:
        loads = (load for entry in entries if entry.operation == "load" for load in _receipts(entry))
        return {folder_of(file) for load in loads for file in (load.source_file or "").split("\n")}


def _receipts(entry: Entry) -> list[Entry]:
    """Returns an entry's loads in the order of their dates. A rebuild from changes may have several on one date."""
    return [
        replace(load, source_file=file)
        for load in reversed(entry.by_date())
        for file in (*load.snapshots.get(load.run_date, {}).get("earlier_files", []), load.source_file)
    ]


def _dated_until(files: dict[Dataset, RawLoad], moment: str) -> dict[Dataset, RawLoad]:
    return {bronze: raw for bronze, raw in files.items() if raw.date <= moment}
