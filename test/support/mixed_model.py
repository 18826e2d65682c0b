"""
A plain Python model of one history under every operation that writes to it. The model predicts the versions after each
step, and which steps are refused.

All times are milliseconds since 1970.
"""

import datetime as dt
import random
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

OPERATIONS = (
    *("load", "late_load", "correction", "backfill", "import", "rebuild", "rebuild_from", "undo", "maintain"),
    *("switch", "regrain", "rename"),
)
HOUR, DAY = 3_600_000, 86_400_000
START = int(dt.datetime(2026, 1, 1, tzinfo=dt.UTC).timestamp() * 1000)
LAST = 253_402_300_799_999
KEYS = [f"k{number}" for number in range(80)]


class Refused(Exception):
    pass


class Change(NamedTuple):
    key: str
    value: str | None
    """None for a delete."""
    at: int


@dataclass(frozen=True)
class File:
    """Each key occurs at most once, so any file can be read as a snapshot or as changes."""

    number: int
    time: int
    column: str
    seed: int
    is_partial: bool
    earliest_change: int

    def changes(self):
        rng = random.Random(self.seed)
        times = [START + day * DAY + hour * HOUR for day in range(0, 60, 3) for hour in (0, 9, 15)]
        times = [time for time in times if time >= self.earliest_change]
        present = [key for key in KEYS if rng.random() < (0.3 if self.is_partial else 0.8)]
        values = ["a", "a", "b", None] if self.is_partial else ["a", "a", "b"]
        return [Change(key, rng.choice(values), rng.choice(times)) for key in present]

    def snapshot(self):
        return {key: value or "deleted" for key, value, _ in self.changes()}


@dataclass(frozen=True)
class Table:
    step: int
    """The grain, in milliseconds."""
    column: str
    snapshots: dict = field(default_factory=dict)
    """The file of each date that was loaded as a snapshot or imported."""
    loaded_files: dict = field(default_factory=dict)
    """The file that was last loaded for each date, as a snapshot or as changes."""
    changes: tuple | None = None
    """Each load of changes as its date and its file, in the order received. None before the first such load."""
    received: frozenset = frozenset()

    def dates(self):
        return sorted({*self.snapshots, *self.loaded_files})

    def imported(self):
        return set(self.snapshots) - set(self.loaded_files)


@dataclass
class Model:
    step: int
    has_sibling: bool
    """Whether another history keeps bronze at timestamp grain."""
    changes_have_times: bool
    loads_changes: bool = False
    renames: int = 0
    earliest_change: int = 0
    bronze: dict = field(default_factory=dict)
    receipts: tuple = ()
    states: tuple = ()
    """The table after each load or undo."""
    applied_files: frozenset = frozenset()
    """The files of each run that has written the table, undone or not."""
    files_made: int = 0

    @property
    def table(self):
        return self.states[-1] if self.states else None

    @property
    def column(self):
        return f"v{self.renames}"

    def copy(self):
        return replace(self, bronze=dict(self.bronze))

    def do(self, operation, rng):
        """Applies a step. Returns the argument for the real command, and the expected error text or None."""
        self._argument = None
        try:
            getattr(self, f"_{operation}")(rng)
        except Refused as refusal:
            return self._argument, str(refusal)
        return self._argument, None

    def versions(self):
        """Returns (key, value, first millisecond, last step's millisecond) for each version."""
        table = self.table
        events = []
        for date, file in table.snapshots.items():
            rows = file.snapshot()
            events += [(key, date, -1, rows.get(key)) for key in KEYS]
        for receipt, (date, file) in enumerate(table.changes or ()):
            for key, value, at in file.changes():
                events.append((key, at, file.number, value) if self.changes_have_times else (key, date, receipt, value))
        versions = []
        for key, entries in groupby(sorted(events, key=lambda event: event[:3]), lambda event: event[0]):
            shown = {at // table.step * table.step: value for _, at, _, value in entries}
            intervals = [(value, next(times)) for value, times in groupby(shown, shown.get)]
            ends = [start - table.step for _, start in intervals[1:]] + [LAST // table.step * table.step]
            versions += [(key, value, start, end) for (value, start), end in zip(intervals, ends, strict=True) if value]
        return sorted(versions)

    # The steps that change only the config.

    def _switch(self, _):
        self.loads_changes = not self.loads_changes

    def _regrain(self, _):
        self.step = 1 if self.step == DAY else DAY

    def _rename(self, _):
        self.renames += 1

    # Loads.

    def _load(self, rng):
        self._run(self._file(rng, rng.choice(self._later_moments()[:4])))

    def _late_load(self, rng):
        self._run(self._file(rng, rng.choice(self._late_moments())))

    def _correction(self, rng):
        self._run(self._file(rng, rng.choice(self._loaded_moments())))

    def _backfill(self, rng):
        moments = (self._later_moments()[:4], self._late_moments(), self._loaded_moments())
        files = self._argument = [self._file(rng, time) for time in sorted({rng.choice(times) for times in moments})]
        bronze = self._with_files(files)
        dates = {self._truncate(file.time) for file in files}
        files_by_date = {date: self._as_of(bronze, self._end_of_step(date)) for date in dates}
        for date, previous in self.table.loaded_files.items() if self.table else ():
            # A loaded date gets the new file that is in effect on that date, unless it was loaded from a later file.
            shown = self._as_of(bronze, self._end_of_step(date))
            if shown and not (previous.time in bronze and previous.time > shown.time):
                files_by_date[self._truncate(date)] = shown
        files_by_date = {date: file for date, file in files_by_date.items() if file in files}
        is_hidden = any(self._as_of(bronze, self._end_of_step(file.time)) != file for file in files)
        if files_by_date and self.loads_changes and is_hidden:
            raise Refused("would miss the changes")
        self.bronze, self.receipts = bronze, (*self.receipts, *files)
        if files_by_date:
            self._write_history(files_by_date)
            self.applied_files |= set(files)
            # A day's earlier files came with this run too, so only an undo of this run removes them.
            self.states = (*self.states[:-1], replace(self.table, received=self.table.received | set(files)))

    def _run(self, file):
        self._argument = file
        self.bronze, self.receipts = self._with_files([file]), (*self.receipts, file)
        if self._as_of(self.bronze, self._end_of_step(file.time)) != file:
            raise Refused("has a later snapshot for the same day")
        self._write_history({self._truncate(file.time): file})
        self.applied_files |= {file}

    def _write_history(self, files_by_date):
        table = self.table or Table(self.step, self.column)
        if table.changes is not None and not self.loads_changes:
            raise Refused("is made from changes")
        if self.step == 1 and not self.loads_changes:
            for day, previous in table.loaded_files.items():
                if previous.time not in {*table.dates(), *files_by_date} and any(
                    day <= date < previous.time for date in files_by_date
                ):
                    raise Refused("would replace that one")
        self._require_grain(table)
        if self.loads_changes:
            table = replace(table, changes=(*(table.changes or ()), *sorted(files_by_date.items())))
        else:
            table = replace(table, snapshots=table.snapshots | files_by_date)
        self._commit(replace(table, loaded_files=table.loaded_files | files_by_date))

    def _import(self, rng):
        moments = sorted({rng.choice([0, START]), *(self._truncate(START + day * DAY + 9 * HOUR) for day in (4, 9))})
        files = [replace(self._file(rng, moment), is_partial=False) for moment in moments]
        table = Table(self.step, self.column, {file.time: file for file in files})
        self._argument = replace(self, states=(table,)).versions()
        if self.table and (self.table.loaded_files or self.table.changes is not None):
            raise Refused("has a history already")
        self._commit(table)

    # Rebuilds.

    def _rebuild(self, _, first=None):
        self._argument = first
        rebuild = self._rebuild_changes if self.loads_changes else self._rebuild_snapshots
        rebuild(first or 0, is_partial=first is not None)

    def _rebuild_from(self, rng):
        dates = self.table.dates()[1:] if self.table else []
        # A rebuild does not accept --from if the changes in the files have their own times.
        is_whole = not dates or (self.loads_changes and self.changes_have_times)
        self._rebuild(rng, None if is_whole else rng.choice(dates[-3:]) // DAY * DAY)

    def _rebuild_snapshots(self, first, is_partial):
        table = self.table
        if not table:
            if not self.bronze:
                raise Refused("has no date to rebuild")
            return self._write_history({self._truncate(time): self.bronze[time] for time in sorted(self.bronze)})
        undone = self.applied_files - table.received
        usable = {time: file for time, file in self.bronze.items() if file not in undone}
        retained = [date for date in table.dates() if date < first]
        files_by_date = {}
        for date in table.dates()[len(retained) :]:
            file = table.loaded_files.get(date)
            if file and self.step == 1 and file.time > date:
                # At timestamp grain, a loaded day is replaced by the times of its snapshots.
                if retained and not files_by_date:
                    files_by_date[date] = self._as_of(usable, date)
                files_by_date |= {time: earlier for time, earlier in usable.items() if date <= time < file.time}
                files_by_date[file.time] = file
            else:
                files_by_date[self._truncate(date)] = file
        if None in files_by_date.values():
            raise Refused("would lose")
        if is_partial and table.changes is not None:
            raise Refused("is made from changes")
        if retained:
            self._require_grain(table)
        snapshots, loads = (
            {date: entries[date] for date in retained if date in entries}
            for entries in (table.snapshots, table.loaded_files)
        )
        return self._commit(
            replace(table, snapshots=snapshots | files_by_date, loaded_files=loads | files_by_date, changes=None)
        )

    def _rebuild_changes(self, first, is_partial):
        table = self.table or Table(self.step, self.column)
        loads = [(file.time, file) for file in sorted(self.receipts, key=lambda file: file.time)]
        if self.table and table.changes is None:
            raise Refused("has received no changes yet")
        if self.table:
            loads = table.changes
        retained = [(date, file) for date, file in loads if date < first]
        in_order = sorted(loads, key=lambda load: load[0])
        replayed = [(self._truncate(max(date, file.time)), file) for date, file in in_order if date >= first]
        if not replayed:
            raise Refused("has no date to rebuild")
        if is_partial or table.snapshots:
            self._require_grain(table)
        replayed.sort(key=lambda load: load[0])
        self._commit(replace(table, changes=(*retained, *replayed), loaded_files=table.loaded_files | dict(replayed)))

    def _undo(self, _):
        if len(self.states) < 2:
            raise Refused("no earlier load" if self.states else "never loaded")
        self.states = (*self.states, self.states[-2])

    def _maintain(self, _):
        if not self.table:
            raise Refused("never loaded")

    # Helpers for the steps.

    def _require_grain(self, table):
        if table.step < self.step:
            raise Refused("days would lose versions")

    def _commit(self, table):
        received = table.received | set(table.loaded_files.values())
        self.states = (*self.states, replace(table, step=self.step, column=self.column, received=received))

    def _file(self, rng, time):
        self.files_made += 1
        return File(self.files_made, time, self.column, rng.getrandbits(32), self.loads_changes, self.earliest_change)

    def _with_files(self, files):
        """Returns bronze with the files added. At day grain, a file replaces every earlier file of its day."""
        days = {file.time for file in files} if self._bronze_step == DAY else ()
        retained = {time: file for time, file in self.bronze.items() if time // DAY * DAY not in days}
        return retained | {file.time: file for file in files}

    @property
    def _bronze_step(self):
        return 1 if self.has_sibling else self.step

    def _truncate(self, moment):
        return moment // self.step * self.step

    def _end_of_step(self, date):
        return self._truncate(date) + self.step - 1

    @staticmethod
    def _as_of(files, moment):
        return files.get(max((time for time in files if time <= moment), default=None))

    def _moments(self):
        hours = (0, 9, 15) if self._bronze_step == 1 else (0,)
        return [START + day * DAY + hour * HOUR for day in range(1, 200) for hour in hours]

    def _later_moments(self):
        latest = max(self.bronze, default=START + 11 * DAY)
        return [moment for moment in self._moments() if moment > latest]

    def _late_moments(self):
        """Returns the latest unloaded times, which are the most likely to share a day with a loaded time."""
        latest = max(self.bronze, default=START + 11 * DAY)
        return [moment for moment in self._moments() if moment < latest and moment not in self.bronze][-5:]

    def _loaded_moments(self):
        return sorted({time // self._bronze_step * self._bronze_step for time in self.bronze}) or self._late_moments()
