"""
A plain Python model of a whole project. It predicts the rows of every table, and which tables are stale.

    bronze/a ──┬─> silver/joined ──> gold/both ──┬─> gold/copy
    bronze/b ──┤                                 │
               └─> gold/log (from b's changes) ──┴─> gold/fact (plain, and reads a too)

Every file and every version of the code shows in the rows, so two loads have equal rows only if they have equal inputs.
Dates are days of January.
"""

from dataclasses import dataclass, field, replace
from itertools import count, groupby
from typing import NamedTuple

A, B, BOTH, COPY, LOG, FACT = "bronze/a", "bronze/b", "gold/both", "gold/copy", "gold/log", "gold/fact"
INPUTS = {BOTH: (A, B), COPY: (BOTH,), LOG: (B,), FACT: (A, BOTH, LOG)}
HISTORIES = (BOTH, COPY, LOG)
UNKNOWN = "a load that is still to come"

_clock = count()


class File(NamedTuple):
    number: int
    day: int
    """The day for which the file was written, which is also the time of its changes."""

    @property
    def keys(self):
        return ["always", f"k{self.number % 3}"]

    def text(self):
        rows = (f"{key},f{self.number},2026-01-{self.day:02},{self.number:04}" for key in self.keys)
        return "\n".join(["k,value,at,seq", *rows])


class Load(NamedTuple):
    inputs: dict
    """What each input showed."""
    code: int
    rows: dict
    is_repair: bool
    time: int
    new_files: set = frozenset()
    """For an undone load: the files that the table did not have on that day before the load."""


@dataclass(frozen=True)
class Table:
    loads: dict = field(default_factory=dict)
    received: frozenset = frozenset()
    """For gold/log: each file that it has received, with the date of its load. A rebuild adds a marker."""


def as_of(by_day, day):
    return by_day.get(max((earlier for earlier in by_day if earlier <= day), default=None))


class Model:
    def __init__(self):
        self.bronze = {A: {}, B: {}}
        self.code = dict.fromkeys(INPUTS, 0)
        self.states = {name: [Table()] for name in INPUTS}
        """Each table after each command that wrote it."""
        self.undone = {name: [] for name in INPUTS}
        self.accepted = {name: [] for name in INPUTS}

    def table(self, name):
        return self.states[name][-1]

    # Commands.

    def run(self, day, files, broken=None):
        """Loads the files and everything downstream. `broken` fails every load. Returns whether the run succeeds."""
        for name, file in files.items():
            self.bronze[name][day] = file
        reached, stopped = set(files), set()
        for name, inputs in INPUTS.items():
            if reached.isdisjoint(inputs):
                continue
            reached.add(name)
            before = self.table(name)
            self.states[name].append(before)
            is_past = name == FACT and day < max(before.loads, default=0)
            if name == broken or stopped.intersection(inputs):
                stopped.add(name)
            elif not is_past:
                self._load(name, day, is_repair=False)
            for stale_day, may_repair in self._stale_days(name, {}).items():
                if may_repair and name != broken and not (name in stopped and stale_day >= day):
                    self._load(name, stale_day, is_repair=True)
            if self.table(name) is before:
                self.states[name].pop()
        return broken not in reached

    def rebuild(self, name):
        before = self.table(name)
        self.states[name].append(before)
        if name == LOG:
            marker = (min(before.loads), File(-next(_clock), 0))
            loads = {day: load._replace(time=next(_clock)) for day, load in before.loads.items()}
            self.states[name][-1] = Table(loads, before.received | {marker})
            return
        for day in before.loads:
            self._load(name, day, is_repair=False)

    def undo(self, name):
        """Undoes what the last command that wrote the table did to it."""
        undone = self.states[name].pop()
        kept = self.table(name).loads
        for day, load in undone.loads.items():
            if kept.get(day) != load:
                before = as_of(kept, day)
                self.undone[name].append((day, load._replace(new_files=_files(load.inputs) - _files(before.inputs))))

    def accept(self, name):
        for planned in ({}, self._planned_days()):
            for day in self._stale_days(name, planned):
                self.accepted[name].append(self._acceptance(name, day, planned))

    # Predictions.

    def stale(self):
        return {name for name, days in self._planned_days().items() if days}

    def is_settled(self):
        """Whether every date is up to date, and has the current code."""
        has_old_code = any(load.code != self.code[name] for name in INPUTS for load in self.table(name).loads.values())
        return not (self.stale() or has_old_code or any(self.undone.values()) or any(self.accepted.values()))

    def versions(self, name):
        """Returns (key, value, first day, last day or None) for each version of a history."""
        table = self.table(name)
        if name == LOG:
            days = sorted({file.day for _, file in table.received if file.number > 0})
            snapshots = {day: self._log_rows(day) for day in days}
        else:
            snapshots = {day: table.loads[day].rows for day in sorted(table.loads)}
        versions = []
        for key in {key for rows in snapshots.values() for key in rows}:
            values = {day: rows.get(key) for day, rows in snapshots.items()}
            starts = [(value, next(days)) for value, days in groupby(values, values.get)]
            ends = [start - 1 for _, start in starts[1:]] + [None]
            versions += [(key, value, start, end) for (value, start), end in zip(starts, ends, strict=True) if value]
        return sorted(versions)

    def fact_rows(self):
        loads = self.table(FACT).loads
        return sorted(loads[max(loads)].rows.items())

    # The rules.

    def _planned_days(self):
        """Returns each table's stale days. A table is also stale where it reads a stale day of an input."""
        planned = {}
        for name in INPUTS:
            planned[name] = self._stale_days(name, planned)
        return planned

    def _stale_days(self, name, planned):
        """Returns the stale days in order, and for each whether a run may repair it."""
        loads = self.table(name).loads
        offered = {day for source in INPUTS[name] for day in self._days(source, planned)}
        missed = [
            day
            for day in sorted(offered - loads.keys())
            if day > (max(loads) if name == FACT else min(loads))
            and not self._is_undone(name, day, self._inputs(name, day, planned))
        ]
        days = sorted({*missed, *loads})
        stale = {}
        for day in days[-1:] if name == FACT else days:
            inputs = self._inputs(name, day, planned)
            load = loads.get(day)
            if (load and load.inputs == inputs) or self._acceptance(name, day, planned) in self.accepted[name]:
                continue
            undone = self._undone_load(name, day, inputs) if load else None
            if undone and undone.inputs == inputs and not undone.is_repair:
                continue
            reference = load or loads.get(min((later for later in loads if later > day), default=None))
            stale[day] = not undone and (not reference or reference.code == self.code[name])
        return stale

    def _is_undone(self, name, day, inputs):
        """A day stays undone until every file that its load brought in has been replaced."""
        undone = [load for undone_day, load in self.undone[name] if undone_day == day]
        return any(not load.new_files or load.new_files & _files(inputs) for load in undone)

    def _undone_load(self, name, day, inputs):
        """Returns an undone load that loading the day from these inputs would bring back, wholly or in part."""
        load = self.table(name).loads[day]
        later = [undone for undone_day, undone in self.undone[name] if undone_day == day and undone.time > load.time]
        for undone in sorted(later, key=lambda undone: -undone.time):
            if undone.inputs == inputs or undone.new_files & _files(inputs):
                return undone
        return None

    def _acceptance(self, name, day, planned):
        return day, self._inputs(name, day, planned), self.table(name).loads.get(day)

    def _days(self, name, planned):
        return self.bronze[name].keys() if name in self.bronze else {*self.table(name).loads, *planned.get(name, ())}

    def _inputs(self, name, day, planned):
        return {source: self._shown(source, day, planned) for source in INPUTS[name]}

    def _shown(self, name, day, planned):
        if name in self.bronze:
            return as_of(self.bronze[name], day)
        unknown = {planned_day: (UNKNOWN, planned_day) for planned_day in planned.get(name, ())}
        if name == LOG:
            return {item for item in (*self.table(LOG).received, *unknown.items()) if item[0] <= day}
        return as_of({day: load.rows for day, load in self.table(name).loads.items()} | unknown, day)

    def _load(self, name, day, is_repair):
        inputs = self._inputs(name, day, {})
        code = self.code[name]
        table = self.table(name)
        rows = {}
        if name == BOTH:
            a, b = inputs[A], inputs[B]
            rows = {key: f"f{a.number} {f'f{b.number}' if key in b.keys else '-'} c{code}" for key in a.keys}
        elif name == COPY:
            rows = {key: f"{value} c{code}" for key, value in inputs[BOTH].items()}
        elif name == FACT:
            log = self._log_rows(day)
            a, both = inputs[A], inputs[BOTH]
            rows = {key: f"f{a.number} {both.get(key, '-')} {log.get(key, '-')} c{code}" for key in a.keys}
        else:
            table = replace(table, received=table.received | {(day, inputs[B])})
        load = Load(inputs, code, rows, is_repair, next(_clock))
        self.states[name][-1] = replace(table, loads=table.loads | {day: load})

    def _log_rows(self, day):
        files = {file for _, file in self.table(LOG).received if file.number > 0 and file.day <= day}
        return {key: f"f{file.number}" for file in sorted(files, key=lambda file: file[::-1]) for key in file.keys}


def _files(inputs):
    return {(name, shown) for name, shown in inputs.items() if name.startswith("bronze/")}
