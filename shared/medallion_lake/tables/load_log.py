"""
The durable record of a table's loads, in `<table>/_loads/`.

Delta's log cannot serve: a load that changes nothing makes no commit, and old commits are cleaned away. So each load
leaves a numbered entry that leads to every date loaded so far. The entry is written as `pending.json` ahead of the
commit, and whoever opens the record next settles it, and any RESTORE since, against the log.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from delta import DeltaTable
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log_entries import (
    PENDING,
    Entry,
    commit_info,
    loaded_at_of,
    require_whole_commit,
    settle,
)
from medallion_lake.tables.load_log_files import DATES, NEWEST_COPY, PACKS, NewestCopy, Shelf
from medallion_lake.tables.parts import split_for_merge
from medallion_lake.tables.side_files import SideFolder

_ENTRIES_A_PACK = 100
_DATES_A_PART = 64
_PARTS_FORMAT = 2


class Log:
    """
    A table's log, by its files. Delta's own ways cost a Spark job each, and its test for a table answers "no" when
    storage fails and "yes" for a folder inside another table.
    """

    def __init__(self, spark: SparkSession, path: str) -> None:
        self._folder = Folder(spark, f"{path}/_delta_log")
        names = [name for name in self._folder.names("0*") if re.match(r"\d{20}\.(json$|checkpoint)", name)]
        self.versions = [int(name[:20]) for name in names if name.endswith(".json")]
        """Those whose commits it still has."""
        self.latest = int(names[-1][:20]) if names else -1
        """-1 where there is no table."""
        self._checkpoint = max((int(name[:20]) for name in names if ".checkpoint" in name), default=-1)

    def require_whole(self) -> None:
        """Refuses a log in which a commit since the last checkpoint is cut off."""
        for version in self.versions:
            if version > self._checkpoint:
                self.text(version)

    def commit(self, version: int) -> dict[str, Any]:
        return commit_info(self.text(version))

    def text(self, version: int) -> str:
        name = f"{version:020}.json"
        text = self._folder.read(name)
        require_whole_commit(text, f"{self._folder.path}/{name}", LakeError)
        return text


class LoadRecord:
    """Opening it writes nothing, so readers and dry runs may. `save` stores what opening found out."""

    def __init__(self, spark: SparkSession, path: str) -> None:
        self._spark, self._path, self._folder = spark, path, SideFolder.LOAD_LOG.of_table(spark, path)
        self._table_folder = Folder(spark, path)
        self._open()
        if self.table and not self.last:
            # A reader holds no lock, and may have met a writer between its commit and its entry.
            self._open()

    def _open(self) -> None:
        copy_text = self._table_folder.read(NEWEST_COPY) if self._table_folder.names(NEWEST_COPY) else ""
        self.log = Log(self._spark, self._path)
        self.version = self.log.latest
        self._copy = NewestCopy.of(copy_text, self.version)
        self._shelf = Shelf(
            self._folder.path,
            lambda inner: self._folder.names(f"{inner}*.json"),
            partial(map, self._folder.read),
            LakeError,
            self._copy,
        )
        self._unsaved: list[Entry] = []
        self.table: DeltaTable | None = None
        self.last: Entry | None = None
        """The entry in effect. A table has none if its `_loads` folder is lost or out of date."""
        if self.version >= 0:
            if self.version in self.log.versions:
                self.log.text(self.version)
            self.table = DeltaTable.forPath(self._spark, self._path)
            if not self._shelf.is_outdated:
                self.last = next(self.entries(), None)
                self._settle(self.table)

    @property
    def dates(self) -> list[str]:
        """Every date loaded so far, sorted."""
        return self.dates_by(self.last)

    def dates_by(self, entry: Entry | None) -> list[str]:
        return self._shelf.dates(entry)

    def from_copy(self) -> Entry | None:
        """
        For a table whose `_loads` folder is lost or out of date: returns the copy of the newest entry, with the dates
        that can still be read. Returns None unless Delta's log shows that nothing was loaded or restored since.
        """
        if not self._copy:
            return None
        entry = self._copy.entry
        for version in range(entry.version + 1, self.version + 1):
            commit = self.log.commit(version) if version in self.log.versions else None
            if commit is None or loaded_at_of(commit) or commit.get("operation") == "RESTORE":
                return None
        parts = set(self._folder.names(f"{DATES}*.json"))
        entry = replace(entry, earlier_dates=[name for name in entry.earlier_dates if name in parts])
        return replace(entry, dates=self._shelf.dates(entry), earlier_dates=[])

    def entries(self) -> Iterator[Entry]:
        """Newest first."""
        yield from reversed(self._unsaved)
        yield from self._shelf.entries()

    def add(self, entry: Entry) -> None:
        self._unsaved.append(entry)
        self.last = entry

    def announce(self, entry: Entry) -> None:
        """Call this just before the entry's commit."""
        now = Log(self._spark, self._path)
        if any(loaded_at_of(now.commit(it)) for it in now.versions if it > self.version):
            raise LakeError(f"Another process loaded {self._path} meanwhile, so nothing was written. Load it again.")
        if not self.table:
            # Entries without a table are left over from one that was deleted or never committed.
            self._table_folder.delete(NEWEST_COPY)
            self._folder.delete()
            self._shelf.loose.clear()
        self.save()
        self._folder.write(PENDING, json.dumps(entry.stored()))
        self._shelf.has_pending = True

    def save(self) -> None:
        loose = self._shelf.loose
        if self._shelf.recovered:
            self._unsaved.insert(0, self._shelf.recovered)
            self._shelf.recovered = None
        for entry in self._unsaved:
            number, kept = self._shelf.next_number, self._with_few_dates(entry)
            name = f"{number:010}.json"
            self._folder.write(name, json.dumps(kept.stored()))
            self._table_folder.write(NEWEST_COPY, NewestCopy(number, kept).text())
            self.last = kept if self.last is entry else self.last
            loose.append(name)
        self._unsaved = []
        if self._shelf.has_pending:
            self._folder.delete(PENDING)
            self._shelf.has_pending = False
        if len(loose) >= 2 * _ENTRIES_A_PACK:
            self._pack(loose[:_ENTRIES_A_PACK])
            del loose[:_ENTRIES_A_PACK]

    def forget_before(self, version: int) -> None:
        """Deletes the entries that no restore to that version or a later one needs."""
        for file, following in pairwise(self._shelf.packs() + self._shelf.loose):
            if min(entry.version for _, entry in self._shelf.read([following])) >= version:
                break
            self._folder.delete(file)
            if file in self._shelf.loose:
                self._shelf.loose.remove(file)

    def _with_few_dates(self, entry: Entry) -> Entry:
        """Moves the entry's dates into a new part once there are many, so that entries stay small."""
        if len(entry.dates) < _DATES_A_PART:
            return entry
        parts, merged = split_for_merge(entry.earlier_dates, len(entry.dates))
        dates = self._shelf.dates(replace(entry, earlier_dates=merged))
        text = json.dumps({"format": _PARTS_FORMAT, "dates": dates})
        name = f"{len(dates)}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
        self._folder.write(DATES + name, text)
        return replace(entry, dates=[], earlier_dates=[*parts, name])

    def _pack(self, names: list[str]) -> None:
        entries = {name: entry.stored() for name, entry in self._shelf.read(names)}
        needed = max(_PARTS_FORMAT, *(entry["format"] for entry in entries.values()))
        self._folder.write(PACKS + names[0], json.dumps({"format": needed, "entries": entries}))
        for name in names:
            self._folder.delete(name)

    def _settle(self, table: DeltaTable) -> None:
        seen = self.last.version if self.last else -1
        if seen == self.version:
            return
        if seen > self.version and Log(self._spark, self._path).latest > self.version:
            # A writer has finished a load since the log was listed.
            self._open()
            return
        if seen > self.version:
            raise LakeError(
                f"{self._folder.path} records version {seen}, but the table's log ends at {self.version}. "
                "Put the table and that folder back from the same backup."
            )
        pending = self._shelf.pending()
        if pending and self.last and self.last.moment == pending.moment:
            pending = None
        if seen + 1 not in self.log.versions:
            self._settle_without_log(table, pending)
            return
        commits = {version: self.log.commit(version) for version in self.log.versions if version > seen}
        self._unsaved, self.last = settle(self.entries, pending, commits, partial(_version_at, table))

    def _settle_without_log(self, table: DeltaTable, pending: Entry | None) -> None:
        """Some commits since the last entry were cleaned away, so the rows must tell which load is in force."""
        stamps: set[Any] = {None}
        if any(entry and entry.witness for entry in (pending, self.last)):
            stamps |= {row[0] for row in table.toDF().select(F.unix_micros("updated_at")).distinct().collect()}
        if pending and pending.witness in stamps:
            self.add(pending)
        if self.last and max(stamps - {None}, default=0) > self.last.moment:
            # A load that the folder lacks has written rows.
            self.last = None
        if self.last and self.last.witness not in stamps:
            earlier = next((entry for entry in self.entries() if entry.witness in stamps), None)
            moment, self.last = self.last.moment + 1, None
            if earlier:
                self.add(earlier.restored(self.version, moment))
        elif self.last:
            self.add(self.last.maintained(self.version))


def _version_at(table: DeltaTable, timestamp: str, before: int) -> int:
    earlier = (F.col("timestamp") <= F.lit(timestamp).cast("timestamp")) & (F.col("version") < before)
    return int(table.history().filter(earlier).agg(F.coalesce(F.max("version"), F.lit(-1))).collect()[0][0])
