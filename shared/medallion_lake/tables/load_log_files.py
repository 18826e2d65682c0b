"""
Reads the files of a load log. Readers without Spark also import this module.

The load log must open as fast after 100,000 loads as after ten. Only the newest entries therefore have a file each, and
older entries are packed together in `older/`. An entry also lists only its newest dates. The other dates are in a few
immutable parts in `dates/`, which many entries share.

A copy of the newest entry is kept outside the folder. The copy reveals that the folder was restored from an old backup,
which the Delta log cannot reveal if the loads since the backup changed no row.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

from medallion_lake.tables.load_log_entries import NEWEST_FORMAT, PENDING, Entry

LOAD_LOG_FOLDER = "_loads"
PACKS = "older/"
DATES = "dates/"
NEWEST_COPY = "_last_load.json"
ACCEPTED_FOLDER = "_accepted"
ACCEPTED_FILE = "dates.json"


class NewestCopy(NamedTuple):
    """The contents of `_last_load.json`: a copy of the newest entry, and the number of that entry's file."""

    number: int
    entry: Entry

    def to_json(self) -> str:
        return json.dumps({"number": self.number, "entry": self.entry.to_dict()})

    @staticmethod
    def parse(text: str, latest_version: int) -> "NewestCopy | None":
        """
        Parses the copy. Returns None if it is damaged, or was left over when the table was restored from a backup.
        """
        try:
            fields = json.loads(text)
            copy = NewestCopy(int(fields["number"]), Entry(**fields["entry"]))
            return copy if copy.entry.version <= latest_version else None
        except (ValueError, TypeError, KeyError):
            return None


class LoadLogFiles:
    def __init__(
        self,
        path: str,
        names: Callable[[str], list[str]],
        read: Callable[[list[str]], Iterable[str]],
        error: type[Exception],
        copy: NewestCopy | None,
    ) -> None:
        """
        `names` returns the sorted JSON files of a subfolder, and `read` returns the texts of files lazily. The caller
        must read `copy` first, so that a concurrent load cannot make the copy look newer than the folder.
        """
        self._path = path
        self._list_names = names
        self._read_texts = read
        self._error_class = error
        self.read_dates_part = cache(self._read_dates_part)
        self.unpacked = names("")
        """The files that hold one entry each, oldest first."""
        self.has_pending = PENDING in self.unpacked
        if self.has_pending:
            self.unpacked.remove(PENDING)
        self.recovered: Entry | None = None
        """The newest entry, taken from the copy, if it is the only entry that the folder lacks."""
        self.is_outdated = False
        """Whether the folder lacks more entries than the copy can replace."""
        if copy and self.unpacked and copy.number == self.next_number:
            self.recovered = copy.entry
        elif copy and self.unpacked and copy.number > self.next_number:
            self.is_outdated = copy.entry.moment > next(self.entries()).moment

    @property
    def next_number(self) -> int:
        return int(self.unpacked[-1].removesuffix(".json")) + 1 if self.unpacked else 0

    def packs(self) -> list[str]:
        return [PACKS + name for name in self._list_names(PACKS)]

    def entries(self) -> Iterator[Entry]:
        """Yields all entries, newest first."""
        if not self.unpacked:
            return
        if self.recovered:
            yield self.recovered
        for _, entry in self.read(self.unpacked[::-1]):
            yield entry
        oldest = self.unpacked[0]
        for name, entry in self.read(self.packs()[::-1]):
            # An interrupted packing leaves an entry both in a pack and in its own file.
            if name < oldest:
                oldest = name
                yield entry

    def pending(self) -> Entry | None:
        return next(self.read([PENDING]))[1] if self.has_pending else None

    def read(self, files: list[str]) -> Iterator[tuple[str, Entry]]:
        """Yields the name and the contents of each entry in the files. The entries of a pack come newest first."""
        for file, text in zip(files, self._read_texts(files), strict=True):
            with self._parse(file, text) as fields:
                by_name = fields["entries"] if file.startswith(PACKS) else {file: fields}
                entries = [(name, Entry(**by_name[name])) for name in sorted(by_name, reverse=True)]
            yield from entries

    def dates(self, entry: Entry | None) -> list[str]:
        """Returns all dates that had been loaded as of the entry, sorted."""
        return sorted(chain(entry.dates, *map(self.read_dates_part, entry.earlier_dates))) if entry else []

    def _read_dates_part(self, name: str) -> list[str]:
        try:
            (text,) = self._read_texts([DATES + name])
        except Exception:
            if name in self._list_names(DATES):
                raise
            raise self._error_class(f"{self._path}/{DATES}{name} is missing. Put it back from a backup.") from None
        with self._parse(DATES + name, text) as fields:
            return list(fields["dates"])

    @contextmanager
    def _parse(self, file: str, text: str) -> Iterator[dict[str, Any]]:
        try:
            fields = json.loads(text)
            if fields["format"] > NEWEST_FORMAT:
                raise self._error_class(
                    f"{self._path}/{file} was written by a newer release of medallion-lake. Upgrade."
                )
            yield fields
        except (ValueError, TypeError, KeyError):
            raise self._error_class(f"{self._path}/{file} is damaged. Put it back from a backup.") from None
