"""Turns a table's files into a typed DataFrame, by staging them as Parquet files that every executor can read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.cells.notation import is_temporal, notation_warning, resolve_notation
from runtime.files.formats.reader import CellBatch, ParsedRecord, as_tables
from runtime.files.staging.executors import Executors, stage_on_executors
from runtime.files.staging.merge_splits import merge_splits
from runtime.files.staging.read_staged import FileNotations, read_staged
from runtime.files.staging.splits import TEXT_COLUMNS, FileSplit, StagedSplit, Stager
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
        """
        Returns the rows, with the table's columns, `_rescued_data`, `meta_run_id` and `__origin`.

        `names` lists all files in the source.
        """
        return read_staged(self.spark, self.folder.path, *self.stage(members, configured, names), self.run.run_id)

    def stage(
        self, members: list[Member], configured: list[ColumnSpec], names: Sequence[str]
    ) -> tuple[list[ColumnSpec], FileNotations]:
        """Stages the files, and returns the columns and the notations to pass to `read_staged`."""
        table = TableColumns(configured, self.settings["null_values"], self.warn, names)
        notations = self._stage(members, table, None)
        if not table.columns:
            raise LakeError(
                f"{members[0].name} has no objects to infer the columns from. List the columns in column_schema."
            )
        return table.columns, notations

    def warn(self, text: str) -> None:
        if text not in self.run.warnings:
            self.run.warnings.append(text)

    def rows_for_table(
        self, members: list[Member], table: TableColumns, unreadable: dict[str, str] | None = None
    ) -> DataFrame:
        """
        Returns the rows of the files, and adds any new columns to `table`.

        If `unreadable` is given, a file that cannot be read does not raise an error. The file's name and the reason are
        added to `unreadable`, and the file becomes one unparsable row.
        """
        notations = self._stage(members, table, unreadable)
        return read_staged(self.spark, self.folder.path, table.columns, notations, self.run.run_id)

    def _stage(self, members: list[Member], table: TableColumns, unreadable: dict[str, str] | None) -> FileNotations:
        stager = Stager(self.settings, table, self.folder.url)
        staged_by_executors = stage_on_executors(Executors(self.spark.sparkContext), stager, members, self.run.progress)
        notations: FileNotations = {}
        staged_names: list[str] = []
        for number, member in enumerate(members):
            known_columns = len(table.inferred)
            try:
                # If the executors could not stage the file, the driver reads it sequentially, which also raises any
                # error with its normal message.
                staged = merge_splits(staged_by_executors.get(number, []), member, table) or stager.stage(
                    FileSplit(number, member), _THREADS, self.run.progress
                )
                table.finish(staged.last, staged.rows, member.name)
            except LakeError as error:
                if unreadable is None:
                    raise
                unreadable[member.name] = str(error)
                del table.inferred[known_columns:]
                continue
            staged_names += staged.files
            self._resolve_notations(staged, table, member.name, number, notations)
        error_rows = [([ParsedRecord(0, reason, "", [])], name) for name, reason in (unreadable or {}).items()]
        if not error_rows and not members:
            # Write an empty file, so that Spark has a folder to read.
            error_rows = [([], "")]
        for index, (records, name) in enumerate(error_rows):
            staged_names.append(f"notes-{index}.parquet")
            stager.write([(CellBatch(*as_tables(records, [])), [])], name, len(members), staged_names[-1])
        for name in set(self.folder.names("*")) - set(staged_names):
            self.folder.delete(name)
        return notations

    def _resolve_notations(
        self, staged: StagedSplit, table: TableColumns, file: str, number: int, notations: FileNotations
    ) -> None:
        columns = {column["name"]: column for column in table.columns}
        file_evidence = [
            evidence
            for name, evidence in staged.evidence.items()
            if name == TEXT_COLUMNS or not is_temporal(columns[name])
        ]
        for name, evidence in staged.evidence.items():
            if evidence.ambiguous_cells:
                notation = resolve_notation(columns[name], evidence, file_evidence)
                notations.setdefault(name, []).append((number, notation))
                if warning := notation_warning(columns[name], evidence, notation, file_evidence):
                    self.warn(f"{file}: {warning}")
