"""Groups a source's files into tables. An archive's snapshots are read newest first."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from local.profile.archive import with_newest_headers
from local.profile.table import TableProfile
from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.session import start_spark
from runtime.files.formats.avro_file import avro_to_parquet
from runtime.files.formats.detect import is_avro, read_file
from runtime.files.formats.json_shapes import is_metadata_path
from runtime.files.formats.reader import CellBatch, ReadContext
from runtime.files.raw_writer import RawFiles
from runtime.files.unpack import Member, list_members

_EMPTY_SNAPSHOT_REASON = "it has no rows, which a history refuses without --force"


@dataclass(frozen=True)
class ArchiveHints:
    """Facts learned from an archive's older snapshots, with which the newer snapshots are read again."""

    aliases: dict[str, str] = field(default_factory=dict)
    records_keys: dict[str, str] = field(default_factory=dict)
    """The JSON key that holds the rows, by file name stem."""


@dataclass
class TableGrouper:
    request: dict[str, Any]
    scratch: Path
    hints: ArchiveHints
    tables: list[TableProfile] = field(default_factory=list)
    members: list[str] = field(default_factory=list)
    """The names of the source's files. For an archive, these are the files of the `latest` snapshot."""
    notes: list[str] = field(default_factory=list)
    latest: str | None = None
    unreadable: dict[str, str] = field(default_factory=dict)
    records_keys: dict[str, str] = field(default_factory=dict)
    """An empty snapshot does not show which key holds its rows, so the key of the newest snapshot with rows is used."""
    has_late_records_key: bool = False
    """True if newer snapshots were read before one of `records_keys` was known, and must be read again."""
    _empty_files: dict[str, ReadContext] = field(default_factory=dict)
    """The latest snapshot's files that had no columns, by file name stem."""

    def __post_init__(self) -> None:
        self.records_keys |= self.hints.records_keys

    def read(self, files: RawFiles, progress: Callable[[str], None]) -> None:
        members = list_members(files.stored, self.request["reading"])
        if not self.latest:
            self.members = [member.name for member in members]
            self._empty_files.clear()
        for member in members:
            if len(members) > 1 and member.name.lower().rpartition("/")[2].startswith(("readme", "licen")):
                continue
            progress(f"reading {member.name}")
            try:
                if is_avro(member):
                    spark = start_spark()
                    member = avro_to_parquet(spark, member, Folder(spark, mkdtemp(dir=self.scratch)))
                self._read_member(member)
            except LakeError as error:
                if len(members) == 1:
                    raise
                self.notes.append(f"Left out: {error}")

    def read_snapshot(self, date: str, files: RawFiles) -> None:
        example_counts = [len(table.examples) for table in self.tables]
        rows = self._count_rows()
        self.read(files, lambda text: None)
        if self.tables:
            self.latest = self.latest or date
        if self.request["key"] and self._count_rows() == rows:
            self.unreadable[date] = _EMPTY_SNAPSHOT_REASON
        for table, earlier_count in zip_longest(self.tables, example_counts):
            if table.examples[earlier_count:]:
                self.unreadable[date] = table.examples[-1]
            if table.rows:
                table.keyed_columns = table.keyed_columns or len(table.columns)

    def _count_rows(self) -> int:
        return sum(table.rows for table in self.tables)

    def _read_member(self, member: Member) -> None:
        stem = self._stem(member)
        settings = self.request["reading"]
        is_archive = bool(self.request["snapshots"])
        reading = ReadContext(member, settings, [], self.notes.append, is_profiling=True)
        if key := self.records_keys.get(stem):
            reading = replace(reading, settings=settings | {"records_key": key}, detected={"records_key": key})
        batches = read_file(reading)
        first = next(batches)
        if is_archive and not len(first) and not first.cells.num_columns:
            if not self.latest:
                self._empty_files[stem] = reading
            return
        table = self._table_for(reading, first)
        if is_archive and not key:
            self._learn_records_key(reading, table)
        if table:
            self._add_to_table(table, reading, chain([first], batches))
        elif not self.latest or stem in self._empty_files:
            table = TableProfile(
                self.request["usual_nulls"], Path(mkdtemp(dir=self.scratch)), aliases=dict(self.hints.aliases)
            )
            self._add_to_table(table, reading, chain([first], batches))
            self.tables.append(table)
            if empty := self._empty_files.pop(stem, None):
                # The config must use the file's name in the latest snapshot.
                table.readings.append(empty)

    def _table_for(self, reading: ReadContext, first: CellBatch) -> TableProfile | None:
        """Returns the table that a file belongs to. Files with the same columns share a table, but sheets do not."""
        same_columns = (
            candidate for candidate in self.tables if set(candidate.columns) == set(first.cells.column_names)
        )
        table = next(
            (candidate for candidate in same_columns if _sheet_name(candidate.readings[0]) == _sheet_name(reading)),
            None,
        )
        if table or not self.latest:
            return table
        # An older file with different columns is matched by its name.
        stem = self._stem(reading.member)
        return next((candidate for candidate in self.tables if self._stem(candidate.readings[0].member) == stem), None)

    def _add_to_table(self, table: TableProfile, reading: ReadContext, batches: Iterator[CellBatch]) -> None:
        table.add_file(reading, with_newest_headers(table, batches) if self.request["snapshots"] else batches)
        if not table.columns:
            raise LakeError(f"{reading.member.name} holds no object to take the columns from. Give a file with rows.")

    def _learn_records_key(self, reading: ReadContext, table: TableProfile | None) -> None:
        key = reading.detected.get("records_key")
        if not key or is_metadata_path(key):
            return
        if table and self.latest and not _may_be_envelopes(table):
            return
        self.records_keys[self._stem(reading.member)] = key
        self.has_late_records_key |= bool(self.latest or self.unreadable)

    def _stem(self, member: Member) -> str:
        """
        Returns the part of a file's name that is constant across snapshots. A source's only file may have any name.
        """
        return "" if len(self.members) == 1 else re.sub(r"\d", "", member.name)


def _may_be_envelopes(table: TableProfile) -> bool:
    """
    Returns whether the table may hold empty API responses rather than data.

    A response such as {"items": [], "count": 0} is read as one row, or as one row for each of its links.
    """
    keys = [reading.detected.get("records_key") for reading in table.readings]
    is_json = all(reading.detected["format"] == "json" for reading in table.readings)
    return is_json and (table.rows <= len(keys) or all(key and is_metadata_path(key) for key in keys))


def _sheet_name(reading: ReadContext) -> str | None:
    return reading.member.sheet.name if reading.member.sheet else None
