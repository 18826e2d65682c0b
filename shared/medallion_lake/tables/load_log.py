"""
Keeps the load log, the durable record of a table's loads, in `<table>/_loads/`.

The Delta log cannot serve this purpose: a load that changes nothing makes no commit, and old commits are cleaned up.
Each load therefore writes a numbered entry, from which all dates loaded so far can be found. The entry is written as
`pending.json` before the commit. The next process to open the load log reconciles the pending entry, and any RESTORE
since, with the Delta log.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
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
    parse_commit_info,
    parse_loaded_at,
    reconcile,
    require_whole_commit,
)
from medallion_lake.tables.load_log_files import DATES, NEWEST_COPY, PACKS, LoadLogFiles, NewestCopy
from medallion_lake.tables.parts import split_for_merge
from medallion_lake.tables.side_files import SideFolder

_ENTRIES_PER_PACK = 100
_MIN_DATES_PER_PART = 64
_PARTS_FORMAT = 2
# Jobs use REPLACE COLUMNS to set comments. Without column mapping, it cannot drop or rename a column.
_OPERATIONS_THAT_KEEP_ROWS = ("OPTIMIZE", "REORG", "VACUUM START", "VACUUM END", "SET TBLPROPERTIES", "REPLACE COLUMNS")


class DeltaLogFiles:
    """
    Reads a table's Delta log directly from its files. Each of Delta's own methods costs a Spark job, and `isDeltaTable`
    returns false when storage fails and true for a folder inside another table.
    """

    def __init__(self, spark: SparkSession | None, path: str) -> None:
        self._folder = Folder(spark, f"{path}/_delta_log")
        names = [name for name in self._folder.names("0*") if re.match(r"\d{20}\.(json$|checkpoint)", name)]
        self.versions = [int(name[:20]) for name in names if name.endswith(".json")]
        """The versions whose commit files still exist."""
        self.latest = int(names[-1][:20]) if names else -1
        """The latest version, or -1 if there is no table."""
        self._checkpoint = max((int(name[:20]) for name in names if ".checkpoint" in name), default=-1)

    def require_intact(self) -> None:
        """Raises if a commit file after the last checkpoint is truncated."""
        for version in self.versions:
            if version > self._checkpoint:
                self.read_commit_text(version)

    def last_manual_change(self, after: int) -> int | None:
        """
        Returns the last version after `after` in which something other than a load or a restore may have changed rows.
        A commit that has been cleaned from the log may have done so.
        """
        for version in range(self.latest, after, -1):
            if version not in self.versions:
                return version
            commit = self.commit(version)
            if not parse_loaded_at(commit) and commit.get("operation") not in _OPERATIONS_THAT_KEEP_ROWS:
                return version
        return None

    def commit(self, version: int) -> dict[str, Any]:
        return parse_commit_info(self.read_commit_text(version))

    def read_commit_text(self, version: int) -> str:
        name = f"{version:020}.json"
        text = self._folder.read(name)
        require_whole_commit(text, f"{self._folder.path}/{name}", LakeError)
        return text


class LoadLog:
    """
    A table's load log. Opening it writes nothing, so readers and dry runs may open it. Call `save` to store the entries
    that were reconciled while opening.
    """

    def __init__(
        self, spark: SparkSession | None, path: str, start_spark: Callable[[], SparkSession] = SparkSession.active
    ) -> None:
        """A local load log can be opened without Spark. It then calls `start_spark` if it has to read the table."""
        self._spark = spark
        self._start_spark = start_spark
        self._path = path
        self._folder = SideFolder.LOAD_LOG.of_table(spark, path)
        self._table_folder = Folder(spark, path)
        self._open()
        if self.exists and not self.last:
            # A reader holds no lock, so it may have looked between a writer's commit and that writer's entry.
            self._open()

    def _open(self) -> None:
        copy_text = self._table_folder.read(NEWEST_COPY) if self._table_folder.names(NEWEST_COPY) else ""
        self.delta_log = DeltaLogFiles(self._spark, self._path)
        """The table's Delta log, as it was listed when the load log was opened."""
        self.version = self.delta_log.latest
        self._copy = NewestCopy.parse(copy_text, self.version)
        self._files = LoadLogFiles(
            self._folder.path,
            lambda subfolder: self._folder.names(f"{subfolder}*.json"),
            partial(map, self._folder.read),
            LakeError,
            self._copy,
        )
        self._unsaved: list[Entry] = []
        self._table: DeltaTable | None = None
        self.last: Entry | None = None
        """The entry in effect. It is None if there is no table, or its `_loads` folder is lost or out of date."""
        if self.exists:
            if self.version in self.delta_log.versions:
                self.delta_log.read_commit_text(self.version)
            if not self._files.is_outdated:
                self.last = next(self.entries(), None)
                self._reconcile()

    @property
    def exists(self) -> bool:
        """Whether the table existed when the load log was opened."""
        return self.version >= 0

    @property
    def table(self) -> DeltaTable | None:
        """The table, or None if it does not exist. It is opened on first use, because that costs Spark jobs."""
        return self._open_table() if self.exists else None

    def _open_table(self) -> DeltaTable:
        self._table = self._table or DeltaTable.forPath(self._spark or self._start_spark(), self._path)
        return self._table

    @property
    def dates(self) -> list[str]:
        """All dates loaded so far, sorted."""
        return self.dates_as_of(self.last)

    def dates_as_of(self, entry: Entry | None) -> list[str]:
        return self._files.dates(entry)

    def entry_from_copy(self) -> Entry | None:
        """
        Returns the copy of the newest entry, with the dates that can still be read, for a table whose `_loads` folder
        is lost or out of date. Returns None unless the Delta log shows that nothing was loaded or restored since.
        """
        if not self._copy:
            return None
        entry = self._copy.entry
        for version in range(entry.version + 1, self.version + 1):
            commit = self.delta_log.commit(version) if version in self.delta_log.versions else None
            if commit is None or parse_loaded_at(commit) or commit.get("operation") == "RESTORE":
                return None
        parts = set(self._folder.names(f"{DATES}*.json"))
        entry = replace(entry, earlier_dates=[name for name in entry.earlier_dates if name in parts])
        return replace(entry, dates=self._files.dates(entry), earlier_dates=[])

    def entries(self) -> Iterator[Entry]:
        """Yields all entries, newest first."""
        yield from reversed(self._unsaved)
        yield from self._files.entries()

    def add(self, entry: Entry) -> None:
        self._unsaved.append(entry)
        self.last = entry

    def write_pending(self, entry: Entry) -> None:
        """Writes the entry as pending. Call this just before the entry's commit."""
        delta_log = DeltaLogFiles(self._spark, self._path)
        if any(parse_loaded_at(delta_log.commit(version)) for version in delta_log.versions if version > self.version):
            raise LakeError(
                f"Another process loaded {self._path} during this load, so nothing was written. Run the load again."
            )
        if not self.exists:
            # Any existing entries are left over from a table that was deleted or never committed.
            self._table_folder.delete(NEWEST_COPY)
            self._folder.delete()
            self._files.unpacked.clear()
        self.save()
        self._folder.write(PENDING, json.dumps(entry.to_dict()))
        self._files.has_pending = True

    def save(self) -> None:
        """Writes the entries that were added or recovered, and deletes the pending entry."""
        unpacked = self._files.unpacked
        if self._files.recovered:
            self._unsaved.insert(0, self._files.recovered)
            self._files.recovered = None
        for entry in self._unsaved:
            number = self._files.next_number
            saved = self._move_dates_to_part(entry)
            name = f"{number:010}.json"
            self._folder.write(name, json.dumps(saved.to_dict()))
            self._table_folder.write(NEWEST_COPY, NewestCopy(number, saved).to_json())
            if self.last is entry:
                self.last = saved
            unpacked.append(name)
        self._unsaved = []
        if self._files.has_pending:
            self._folder.delete(PENDING)
            self._files.has_pending = False
        if len(unpacked) >= 2 * _ENTRIES_PER_PACK:
            self._pack(unpacked[:_ENTRIES_PER_PACK])
            del unpacked[:_ENTRIES_PER_PACK]

    def delete_entries_before(self, version: int) -> None:
        """Deletes the entries that are not needed for a restore to `version` or later."""
        for file, next_file in pairwise(self._files.packs() + self._files.unpacked):
            if min(entry.version for _, entry in self._files.read([next_file])) >= version:
                break
            self._folder.delete(file)
            if file in self._files.unpacked:
                self._files.unpacked.remove(file)

    def _move_dates_to_part(self, entry: Entry) -> Entry:
        """Moves the entry's dates into a new part once there are many, so that entries stay small."""
        if len(entry.dates) < _MIN_DATES_PER_PART:
            return entry
        parts, merged = split_for_merge(entry.earlier_dates, len(entry.dates))
        dates = self._files.dates(replace(entry, earlier_dates=merged))
        text = json.dumps({"format": _PARTS_FORMAT, "dates": dates})
        name = f"{len(dates)}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
        self._folder.write(DATES + name, text)
        return replace(entry, dates=[], earlier_dates=[*parts, name])

    def _pack(self, names: list[str]) -> None:
        entries = {name: entry.to_dict() for name, entry in self._files.read(names)}
        pack_format = max(_PARTS_FORMAT, *(entry["format"] for entry in entries.values()))
        self._folder.write(PACKS + names[0], json.dumps({"format": pack_format, "entries": entries}))
        for name in names:
            self._folder.delete(name)

    def _reconcile(self) -> None:
        """Adds entries for the commits after the last entry, and updates `last`."""
        entry_version = self.last.version if self.last else -1
        if entry_version == self.version:
            return
        if entry_version > self.version and DeltaLogFiles(self._spark, self._path).latest > self.version:
            # A writer has finished a load since the Delta log was listed.
            self._open()
            return
        if entry_version > self.version:
            raise LakeError(
                f"{self._folder.path} records version {entry_version}, but the Delta log ends at {self.version}. "
                "Put the table and that folder back from the same backup."
            )
        pending = self._files.pending()
        if pending and self.last and self.last.moment == pending.moment:
            pending = None
        if entry_version + 1 not in self.delta_log.versions:
            self._reconcile_from_rows(self._open_table(), pending)
            return
        commits = {
            version: self.delta_log.commit(version) for version in self.delta_log.versions if version > entry_version
        }
        self._unsaved, self.last = reconcile(self.entries, pending, commits, self._version_at)

    def _reconcile_from_rows(self, table: DeltaTable, pending: Entry | None) -> None:
        """Finds the load in effect from the rows, because commits since the last entry have been cleaned up."""
        updated_at_values: set[Any] = {None}
        if any(entry and entry.witness for entry in (pending, self.last)):
            updated_at_values |= {
                row[0] for row in table.toDF().select(F.unix_micros("updated_at")).distinct().collect()
            }
        if pending and pending.witness in updated_at_values:
            self.add(pending)
        if self.last and max(updated_at_values - {None}, default=0) > self.last.moment:
            # The table has rows from a load that the load log lacks.
            self.last = None
        if self.last and self.last.witness not in updated_at_values:
            earlier = next((entry for entry in self.entries() if entry.witness in updated_at_values), None)
            moment = self.last.moment + 1
            self.last = None
            if earlier:
                self.add(earlier.as_restore(self.version, moment))
        elif self.last:
            self.add(self.last.as_maintenance(self.version))

    def _version_at(self, timestamp: str, before: int) -> int:
        history = self._open_table().history()
        earlier = (F.col("timestamp") <= F.lit(timestamp).cast("timestamp")) & (F.col("version") < before)
        return int(history.filter(earlier).agg(F.coalesce(F.max("version"), F.lit(-1))).collect()[0][0])
