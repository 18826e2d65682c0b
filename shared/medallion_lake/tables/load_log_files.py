"""
The files of a record of loads. Readers without Spark use this too.

A load must open the record as fast after 100,000 loads as after ten. So only the newest entries are files of their own,
and older ones are packed in `older/`. And an entry lists only its newest dates: the others are in a few parts in
`dates/`, which many entries share and which never change.

A copy of the newest entry lies outside the folder. It shows when the folder was put back from an old backup, which
Delta's log cannot show if the loads since then changed no row.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from medallion_lake.tables.load_log_entries import NEWEST_FORMAT, PENDING, Entry

LOAD_LOG_FOLDER = "_loads"
PACKS, DATES = "older/", "dates/"
NEWEST_COPY = "_last_load.json"


class NewestCopy(NamedTuple):
    number: int
    entry: Entry

    def text(self) -> str:
        return json.dumps({"number": self.number, "entry": self.entry.stored()})

    @staticmethod
    def of(text: str, latest_version: int) -> "NewestCopy | None":
        """Returns None if the copy is damaged, or was left over when the whole table came back from a backup."""
        try:
            fields = json.loads(text)
            copy = NewestCopy(int(fields["number"]), Entry(**fields["entry"]))
            return copy if copy.entry.version <= latest_version else None
        except (ValueError, TypeError, KeyError):
            return None


class Shelf:
    def __init__(
        self,
        path: str,
        names: Callable[[str], list[str]],
        read: Callable[[list[str]], Iterable[str]],
        error: type[Exception],
        copy: NewestCopy | None,
    ) -> None:
        """
        `names` lists the JSON files of a folder within, sorted. `read` gives files' texts as they are needed.
        Read the `copy` first, so that a load which ends meanwhile cannot make it look newer than the folder.
        """
        self._path, self._names, self._read, self._error = path, names, read, error
        self.part = cache(self._part)
        self.loose = names("")
        """Oldest first."""
        self.has_pending = PENDING in self.loose
        if self.has_pending:
            self.loose.remove(PENDING)
        self.recovered: Entry | None = None
        """The newest entry, if the folder lacks that one alone."""
        self.is_outdated = False
        """Whether the folder lacks more entries than the copy can make up for."""
        if copy and self.loose and copy.number == self.next_number:
            self.recovered = copy.entry
        elif copy and self.loose and copy.number > self.next_number:
            self.is_outdated = copy.entry.moment > next(self.entries()).moment

    @property
    def next_number(self) -> int:
        return int(self.loose[-1].removesuffix(".json")) + 1 if self.loose else 0

    def packs(self) -> list[str]:
        return [PACKS + name for name in self._names(PACKS)]

    def entries(self) -> Iterator[Entry]:
        """Newest first."""
        if not self.loose:
            return
        if self.recovered:
            yield self.recovered
        for _, entry in self.read(self.loose[::-1]):
            yield entry
        oldest = self.loose[0]
        for name, entry in self.read(self.packs()[::-1]):
            # Packing that was cut short leaves entries in two places.
            if name < oldest:
                oldest = name
                yield entry

    def pending(self) -> Entry | None:
        return next(self.read([PENDING]))[1] if self.has_pending else None

    def read(self, files: list[str]) -> Iterator[tuple[str, Entry]]:
        """Entries by their names. Those of a pack come newest first."""
        for file, text in zip(files, self._read(files), strict=True):
            with self._opened(file, text) as fields:
                found = fields["entries"] if file.startswith(PACKS) else {file: fields}
                entries = [(name, Entry(**found[name])) for name in sorted(found, reverse=True)]
            yield from entries

    def dates(self, entry: Entry | None) -> list[str]:
        """Every date that was loaded by then, sorted."""
        return sorted(chain(entry.dates, *map(self.part, entry.earlier_dates))) if entry else []

    def _part(self, name: str) -> list[str]:
        try:
            (text,) = self._read([DATES + name])
        except Exception:
            if name in self._names(DATES):
                raise
            raise self._error(f"{self._path}/{DATES}{name} is missing. Put it back from a backup.") from None
        with self._opened(DATES + name, text) as fields:
            return list(fields["dates"])

    @contextmanager
    def _opened(self, file: str, text: str) -> Iterator[dict[str, Any]]:
        try:
            fields = json.loads(text)
            if fields["format"] > NEWEST_FORMAT:
                raise self._error(f"{self._path}/{file} was written by a newer release of medallion-lake. Upgrade.")
            yield fields
        except (ValueError, TypeError, KeyError):
            raise self._error(f"{self._path}/{file} is damaged. Put it back from a backup.") from None
