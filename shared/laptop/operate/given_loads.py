"""
What a history was given, by its own load log. A rebuild replays just that.

Bronze's load log cannot serve, since it also has the files that the history refused, or that a restore took back.
"""

from dataclasses import dataclass
from typing import NamedTuple

from laptop.operate.plan_datasets import Dataset
from laptop.query import QueryError
from medallion_lake.dates import date_as_of, is_time
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.tables.entries import Entry, entries_in_effect
from medallion_lake.temporal.grain import TIMESTAMP
from runtime.bronze.kept import folder_of


class RawLoad(NamedTuple):
    """One load of a bronze dataset."""

    date: str
    source_file: str


@dataclass(frozen=True)
class GivenLoad:
    date: str
    files: dict[Dataset, RawLoad]
    """The load of each bronze dataset that it read. A dataset that had no snapshot yet is left out."""
    is_imported: bool = False


class GivenLoads:
    def __init__(self, history: Dataset) -> None:
        self._history = history
        self._by_folder = {
            folder_of(load.source_file): RawLoad(load.run_date, load.source_file)
            for bronze in history.raw_sources
            for entry in reversed(bronze.entries)
            if entry.operation == "load"
            for load in entry.by_date()
            if load.source_file
        }
        undone = self._folders(history.entries) - self._folders(list(entries_in_effect(history.entries)))
        self._standing = {
            bronze: {
                date: RawLoad(date, load.source_file)
                for date, load in bronze.standing.items()
                if load.source_file and folder_of(load.source_file) not in undone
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
                earlier, given_at = latest.get(bronze, (raw, 0))
                if not (given_at > entry.loaded_at and raw.date <= earlier.date <= date):
                    latest[bronze] = raw, entry.loaded_at
            files = self._as_of(history.grain.until(date)) | {bronze: latest[bronze][0] for bronze in own}
            load = GivenLoad(history.grain.of(date), files, date in history.imported)
            if history.grain == TIMESTAMP and entry and not is_time(date):
                follows_kept_dates = bool(first) and not loads and history.loaded[0] < first <= date
                found = self._times_of_day(load, entry.as_of, follows_kept_dates)
            else:
                found = [load]
            loads |= {it.date: it for it in found if it.date >= first}
        return [loads[date] for date in sorted(loads)]

    def changes(self, first: str, force: bool) -> list[GivenLoad]:
        """Returns every load of changes from `first` on that was not undone, by date and then in order of receipt."""
        history, entries = self._history, list(entries_in_effect(self._history.entries))
        if history.kind != HistoryKind.CHANGES:
            if history.imported or not force:
                raise QueryError(
                    f"{history.id} has received no change yet, so there is nothing to rebuild, and its versions stay."
                    + ("" if history.imported else " If its files were changes all along, add --force.")
                )
        elif ended := [number for number, it in enumerate(entries) if kind_after(it) != HistoryKind.CHANGES]:
            entries = entries[: ended[0]]
        if entries[-1].operation == "rebuild":
            if not force:
                raise QueryError(
                    f"{history.id} once lost its record of loads, so it is not known which files it has received. To "
                    "rebuild it from all that its sources have loaded, add --force."
                )
            return self.of_sources(first)
        loads: dict[tuple[str, str | None], GivenLoad] = {}
        for load in (it for entry in reversed(entries) for it in entry.by_date()):
            own = self.files_of(load)
            date = history.grain.of(max(load.run_date, load.as_of or "", *(raw.date for raw in own.values())))
            # A file that came again counts from its last receipt.
            loads.pop((date, load.source_file), None)
            loads[date, load.source_file] = GivenLoad(date, self._as_of(history.grain.until(date)) | own)
        return sorted((it for it in loads.values() if it.date >= first), key=lambda it: it.date)

    def of_sources(self, first: str) -> list[GivenLoad]:
        """For a history that has no loads of its own: returns those that it would have had."""
        history, loads = self._history, []
        dates = {it for source in (*history.raw_sources, *history.live_sources) for it in source.loaded}
        if history.takes_changes:
            for bronze in history.raw_sources:
                for entry in reversed(list(entries_in_effect(bronze.entries))):
                    for raw in (RawLoad(it.run_date, it.source_file) for it in entry.by_date() if it.source_file):
                        date = history.grain.of(raw.date)
                        loads.append(GivenLoad(date, self._as_of(history.grain.until(date)) | {bronze: raw}))
            loads.sort(key=lambda it: max(raw.date for raw in it.files.values()))
        other_dates = set(map(history.grain.of, dates)) - {it.date for it in loads}
        loads += [GivenLoad(date, self._as_of(history.grain.until(date))) for date in other_dates]
        return sorted((it for it in loads if it.date >= first), key=lambda it: it.date)

    def _times_of_day(self, day: GivenLoad, as_of: str | None, needs_midnight: bool) -> list[GivenLoad]:
        """A day that was loaded at day grain becomes the times of its snapshots, up to the one that it was given."""
        history = self._history
        last = max([day.date, as_of or "", *(raw.date for raw in day.files.values())])
        timelines = [*self._dates.values(), *(source.loaded for source in history.live_sources)]
        times = {it for dates in timelines for it in dates if day.date <= it < last} if last > day.date else set()
        loads = [GivenLoad(time, self._as_of(time) | _loaded_by(day.files, time)) for time in sorted(times)]
        # A join has no rows until each of its sources has a snapshot.
        loads = [
            it
            for it in loads
            if len(it.files) == len(history.raw_sources)
            and not any(source.live_lack(it.date) for source in history.live_sources)
        ]
        if needs_midnight and last > day.date:
            loads.insert(0, GivenLoad(day.date, self._as_of(day.date) | _loaded_by(day.files, day.date)))
        return [*loads, GivenLoad(last, day.files)]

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
                    raw = self._by_folder.get(folder_of(source_file), RawLoad(load.run_date, source_file))
                    files[bronze] = max(raw, files.get(bronze, raw))
        return files

    @staticmethod
    def _folders(entries: list[Entry]) -> set[str]:
        loads = (load for entry in entries if entry.operation == "load" for load in entry.by_date())
        return {folder_of(file) for load in loads for file in (load.source_file or "").split("\n")}


def _loaded_by(files: dict[Dataset, RawLoad], moment: str) -> dict[Dataset, RawLoad]:
    return {bronze: raw for bronze, raw in files.items() if raw.date <= moment}
