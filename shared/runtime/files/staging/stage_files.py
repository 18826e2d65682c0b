"""A table's files as typed rows, by way of Parquet files that every executor can read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.cells.notation import explained, is_temporal, settle
from runtime.files.formats.reader import Batch, Record, as_tables
from runtime.files.staging.executors import Executors, read_apart
from runtime.files.staging.merge_splits import merged
from runtime.files.staging.read_staged import Settled, read_staged
from runtime.files.staging.splits import TEXT, Piece, Staged, Stager
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member
from runtime.spec import ColumnSpec, ReadingSpec, Run

_THREADS = min(os.cpu_count() or 1, 8)


@dataclass(frozen=True)
class Staging:
    spark: SparkSession
    run: Run
    settings: ReadingSpec
    folder: Folder

    def rows(self, members: list[Member], configured: list[ColumnSpec], names: Sequence[str] = ()) -> DataFrame:
        """The table's columns, `_rescued_data`, `meta_run_id` and `__origin`. `names` are all the source's files."""
        return read_staged(self.spark, self.folder.path, *self.stage(members, configured, names), self.run.run_id)

    def stage(
        self, members: list[Member], configured: list[ColumnSpec], names: Sequence[str]
    ) -> tuple[list[ColumnSpec], Settled]:
        """Gives what `read_staged` must know."""
        table = TableColumns(configured, self.settings["null_values"], self.warn, names)
        settled = self._stage(members, table, None)
        if not table.columns:
            raise LakeError(f"{members[0].name} holds no object to take the columns from. List them in column_schema.")
        return table.columns, settled

    def warn(self, text: str) -> None:
        if text not in self.run.warnings:
            self.run.warnings.append(text)

    def rows_of(
        self, members: list[Member], table: TableColumns, unreadable: dict[str, str] | None = None
    ) -> DataFrame:
        """Given `unreadable`, a file that cannot be read is added to it with the reason, and is one unparsable row."""
        settled = self._stage(members, table, unreadable)
        return read_staged(self.spark, self.folder.path, table.columns, settled, self.run.run_id)

    def _stage(self, members: list[Member], table: TableColumns, unreadable: dict[str, str] | None) -> Settled:
        stager = Stager(self.settings, table, self.folder.url)
        ahead = read_apart(Executors(self.spark.sparkContext), stager, members, self.run.progress)
        settled: Settled = {}
        kept: list[str] = []
        for number, member in enumerate(members):
            known = len(table.found)
            try:
                # What the executors could not settle is read here in its turn, which gives any error its usual words.
                staged = merged(ahead.get(number, []), member, table) or stager.stage(
                    Piece(number, member), _THREADS, self.run.progress
                )
                table.finish(staged.last, staged.rows, member.name)
            except LakeError as error:
                if unreadable is None:
                    raise
                unreadable[member.name] = str(error)
                del table.found[known:]
                continue
            kept += staged.files
            self._settle(staged, table, member.name, number, settled)
        notes = [([Record(0, reason, "", [])], name) for name, reason in (unreadable or {}).items()]
        for place, (records, name) in enumerate(notes or ([] if members else [([], "")])):
            kept.append(f"notes-{place}.parquet")
            stager.write([(Batch(*as_tables(records, [])), [])], name, len(members), kept[-1])
        for name in set(self.folder.names("*")) - set(kept):
            self.folder.delete(name)
        return settled

    def _settle(self, staged: Staged, table: TableColumns, file: str, number: int, settled: Settled) -> None:
        columns, evidence = {column["name"]: column for column in table.columns}, staged.evidence
        numbers = [it for name, it in evidence.items() if name == TEXT or not is_temporal(columns[name])]
        for name, own in evidence.items():
            if own.doubts:
                reading = settle(columns[name], own, numbers)
                settled.setdefault(name, []).append((number, reading))
                if note := explained(columns[name], own, reading, numbers):
                    self.warn(f"{file}: {note}")
