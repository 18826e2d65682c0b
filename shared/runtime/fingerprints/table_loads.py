"""Reads from a table's load log what the table shows as of a moment. Readers without Spark import this module too."""

import sys
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from itertools import chain

from medallion_lake.dates import date_as_of
from medallion_lake.tables.load_log_entries import RECOVERY, Entry, entries_in_effect
from runtime.fingerprints.code import digest
from runtime.fingerprints.fingerprint import Fingerprint

# A key of `Fingerprint.sources` is a dataset's id, alone or with one of these endings.
_ALL_VERSIONS = ":versions"
_LAST_REBUILD = ":rebuild"
PLANNED = sys.maxsize
"""The `loaded_at` of a load that a repair has planned."""


def dataset_of(source_key: str) -> str:
    return source_key.partition(":")[0]


def is_partial(load: Entry) -> bool:
    """Returns whether the load added its rows to the table, unlike a snapshot, which replaces the rows of its date."""
    return load.journal is not None or load.position is not None


def reads_stream(load: Entry) -> bool:
    """Returns whether a load of silver or gold read the new rows of a stream."""
    return "mark" in (load.position or {})


def refresh_id(load: Entry) -> str:
    """For a table that reads a stream, identifies the last load that recomputed the table from the whole stream."""
    return str((load.position or {}).get("refreshed_by", ""))


class _RunningHash:
    """A running hash of dated values, which can be read as of any moment."""

    def __init__(self, values: Iterable[tuple[str, str]]) -> None:
        self._dates: list[str] = []
        self._hashes: list[str] = []
        for date, value in values:
            self._dates.append(date)
            self._hashes.append(digest(self._hashes[-1:], value))

    def as_of(self, moment: str) -> str | None:
        index = bisect_right(self._dates, moment)
        return self._hashes[index - 1] if index else None


class TableLoads:
    """The loads of one table. The load log is read only as far back as a question needs."""

    def __init__(self, entries: Callable[[], Iterable[Entry]], dates: list[str]) -> None:
        """`entries` returns the load log's entries, newest first, and `dates` has the loaded dates."""
        self.dates = dates
        self._entries = entries
        self._unread = (
            load
            for entry in entries_in_effect(entries())
            if entry.operation == "load"
            for load in entry.split_by_date()
        )
        self._read: list[Entry] = []
        self._by_date: dict[str, Entry] = {}

    def on(self, date: str | None) -> Entry | None:
        """Returns the load in effect for a loaded date. An imported date has none."""
        while date and date not in self._by_date and self._read_next():
            pass
        return self._by_date.get(date or "")

    def as_of(self, moment: str) -> Entry | None:
        return self.on(date_as_of(self.dates, moment))

    @property
    def newest(self) -> Entry | None:
        """The load that ran last, of those that no restore has undone."""
        return self._read[0] if self._read else self._read_next()

    @property
    def all(self) -> list[Entry]:
        """The loads that no restore has undone, newest first, including those whose date was loaded again."""
        while self._read_next():
            pass
        return self._read

    @cached_property
    def undone(self) -> list[Entry]:
        """The loads that a restore has undone, newest first."""
        in_effect = list(entries_in_effect(self._entries()))
        # Entries from before a recovery of the load log are not in effect, but they were not undone.
        recovered_at = in_effect[-1].moment if in_effect and in_effect[-1].operation == RECOVERY else 0
        kept = {entry.loaded_at for entry in in_effect}
        return [
            load
            for entry in self._entries()
            if entry.operation == "load" and entry.loaded_at not in kept and entry.loaded_at > recovered_at
            for load in entry.split_by_date()
        ]

    @cached_property
    def restored_at(self) -> int:
        """The time of the last restore, or 0."""
        return next((entry.moment for entry in self._entries() if entry.operation == "restore"), 0)

    def before(self, later: Entry) -> Entry | None:
        """Returns the load that was in effect on the date of `later` just before that load ran."""
        earlier = (load for load in self.all if load.run_date <= later.run_date and load.loaded_at < later.loaded_at)
        return max(earlier, key=lambda load: (load.run_date, load.loaded_at), default=None)

    def with_planned_loads(self, dates: Iterable[str]) -> "TableLoads":
        """Returns the loads as they will be once the dates are loaded again, with rows that are not known yet."""
        template = self.newest or Entry("", "")
        planned = [
            replace(template, run_date=date, snapshots={}, loaded_at=PLANNED, fingerprint={"rows": f"new {date}"})
            for date in sorted(dates, reverse=True)
        ]
        all_dates = sorted({*self.dates, *(load.run_date for load in planned)})
        return TableLoads(lambda: chain(planned, self._entries()), all_dates) if planned else self

    def sources_as_of(self, dataset: str, moment: str, *, all_versions: bool) -> dict[str, str]:
        """
        Returns this table's part of a reader's `Fingerprint.sources`. The table is bronze, a history or an upsert. What
        the load log does not show is left out, as is a stream, which cannot be read as of a moment.
        """
        newest = self.newest
        is_bronze = dataset.startswith("bronze/")
        if newest and newest.position is not None and (is_bronze or (reads_stream(newest) and not newest.journal)):
            return {}
        if is_bronze:
            load = self.as_of(moment)
            return {dataset: Fingerprint.of(load).content} if load else {}
        if newest and reads_stream(newest):
            # Maintenance deletes the old entries of such a history, so the hash cannot cover all of its loads.
            load = newest if newest.run_date <= moment else self._last_load_up_to(moment)
            batch = {dataset: Fingerprint.of(load).rows} if load and reads_stream(load) else {}
            return batch | {dataset + _LAST_REBUILD: digest(refresh_id(newest))}
        if newest and is_partial(newest) and (received := self._partial_loads.as_of(moment)):
            return {dataset: digest(received, self._versions.as_of(moment))}
        date = date_as_of(self.dates, moment)
        if not date or not (self.on(date) or self._imports):
            return {}
        sources = {dataset: self._rows_on(date)}
        if all_versions:
            sources[dataset + _ALL_VERSIONS] = self._versions.as_of(moment) or ""
        return sources

    def loaded_at_for(self, source_key: str, moment: str) -> int:
        """Returns the time of the last load with a fingerprint that affects the source key as of the moment, or 0."""
        load = self.as_of(moment)
        needs_earlier_dates = source_key.endswith(_ALL_VERSIONS) or (load and is_partial(load))
        if needs_earlier_dates:
            load = self._last_load_up_to(moment)
        return load.loaded_at if load and load.fingerprint else 0

    def _read_next(self) -> Entry | None:
        if load := next(self._unread, None):
            self._read.append(load)
            self._by_date.setdefault(load.run_date, load)
        return load

    def _rows_on(self, date: str) -> str:
        load = self.on(date)
        return Fingerprint.of(load).rows if load else digest(self._imports)

    @cached_property
    def _imports(self) -> list[int]:
        """The time of each import, which stands for the rows of the dates that have no load."""
        return [entry.loaded_at for entry in entries_in_effect(self._entries()) if entry.operation == "import"]

    @cached_property
    def _versions(self) -> _RunningHash:
        """Covers every snapshot. A date that repeats the previous snapshot adds no version, and so is left out."""
        snapshots: list[tuple[str, str]] = []
        snapshot_loads = {load.run_date: load for load in reversed(self.all) if not is_partial(load)}
        previous = ""
        for date in self.dates:
            if date in snapshot_loads:
                rows = Fingerprint.of(snapshot_loads[date]).rows
            else:
                rows = previous if self.on(date) else digest(self._imports)
            if rows != previous:
                snapshots.append((date, f"{date} {rows}"))
            previous = rows
        return _RunningHash(snapshots)

    @cached_property
    def _partial_loads(self) -> _RunningHash:
        """Covers every file of changes or upserts. A file that is loaded again under its date adds nothing."""
        files = {(load.run_date, Fingerprint.of(load).rows) for load in self.all if is_partial(load)}
        return _RunningHash((date, f"{date} {rows}") for date, rows in sorted(files))

    @cached_property
    def _last_loads(self) -> list[Entry]:
        """The loads in date order, without those that were followed by a load for the same or an earlier date."""
        loads: list[Entry] = []
        for load in self.all:
            if not loads or load.run_date < loads[-1].run_date:
                loads.append(load)
        return loads[::-1]

    def _last_load_up_to(self, moment: str) -> Entry | None:
        """Returns the load that ran last, of those that are dated up to the moment."""
        index = bisect_right(self._last_loads, moment, key=lambda load: load.run_date)
        return self._last_loads[index - 1] if index else None
