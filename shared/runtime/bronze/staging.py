"""A table's files as typed rows, by way of Parquet files that every executor can read."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.files import Folder, literal_pattern
from medallion_lake.tables.columns import quoted
from runtime.bronze.cells.notation import FIRST, SECOND, explained, is_temporal, settle, spark_format
from runtime.bronze.columns import TableColumns
from runtime.bronze.executors import Executors, read_apart
from runtime.bronze.formats.batch import Batch, Record, as_tables
from runtime.bronze.merging import merged
from runtime.bronze.pieces import TEXT, Piece, Staged, Stager, tag_of
from runtime.bronze.unpack import Member
from runtime.spec import ColumnSpec, ReadingSpec, Run

_THREADS = min(os.cpu_count() or 1, 8)

Settled = dict[tuple[str, int | None], list[int]]
"""For each column's name and reading, the files whose doubtful cells are read so."""


@dataclass(frozen=True)
class Staging:
    spark: SparkSession
    run: Run
    settings: ReadingSpec
    folder: Folder

    def rows(self, members: list[Member], configured: list[ColumnSpec], names: Sequence[str] = ()) -> DataFrame:
        """The table's columns, `_rescued_data`, `meta_run_id` and `__origin`. `names` are all the source's files."""
        table = TableColumns(configured, self.settings["null_values"], self.warn, names)
        rows = self.rows_of(members, table)
        if not table.columns:
            raise LakeError(f"{members[0].name} holds no object to take the columns from. List them in column_schema.")
        return rows

    def warn(self, text: str) -> None:
        if text not in self.run.warnings:
            self.run.warnings.append(text)

    def rows_of(
        self, members: list[Member], table: TableColumns, unreadable: dict[str, str] | None = None
    ) -> DataFrame:
        """Given `unreadable`, a file that cannot be read is added to it with the reason, and is one unparsable row."""
        stager = Stager(self.settings, table, self.folder.url)
        ahead = read_apart(Executors(self.spark.sparkContext), stager, members, self.run.progress)
        settled: Settled = defaultdict(list)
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
        return self._read(table.columns, settled)

    def _settle(self, staged: Staged, table: TableColumns, file: str, number: int, settled: Settled) -> None:
        columns, evidence = {column["name"]: column for column in table.columns}, staged.evidence
        numbers = [it for name, it in evidence.items() if name == TEXT or not is_temporal(columns[name])]
        for name, own in evidence.items():
            if own.doubts:
                reading = settle(columns[name], own, numbers)
                settled[name, reading].append(number)
                if note := explained(columns[name], own, reading, numbers):
                    self.warn(f"{file}: {note}")

    def _read(self, columns: list[ColumnSpec], settled: Settled) -> DataFrame:
        """A cell that cannot be typed is NULL, and its text goes to `_rescued_data`."""
        fields = ["file string, number long, line long, problem string, text string"]
        values, lost = [], []
        for column in columns:
            kind, name, tag = column["type"], column["name"], tag_of(column["name"])
            fields.append(f"value{tag} {kind}")
            if kind == "string":
                values.append(F.expr(f"value{tag} AS {quoted(name)}"))
                continue
            fields.append(f"other{tag} {kind}, doubtful{tag} boolean, text{tag} string")
            value, text = _chosen(name, settled), F.col(f"text{tag}")
            if pattern := spark_format(column):
                value = F.coalesce(F.try_to_timestamp(text, F.lit(pattern)).cast(kind), value)
            values.append(value.alias(name))
            lost.append(F.when(value.isNull(), text).alias(name))
        rescued = F.when(F.coalesce(*lost).isNotNull(), F.to_json(F.struct(*lost))) if lost else F.lit(None)
        reader = self.spark.read.schema(", ".join(fields)).option("datetimeRebaseMode", "CORRECTED")
        return reader.parquet(literal_pattern(self.folder.path)).select(
            *values,
            rescued.cast("string").alias("_rescued_data"),
            F.lit(self.run.run_id).alias("meta_run_id"),
            F.struct("file", "line", "problem", "text").alias("__origin"),
        )


def _chosen(name: str, settled: Settled) -> Column:
    tag = tag_of(name)
    value = F.col(f"value{tag}")
    if not settled[name, SECOND] and not settled[name, None]:
        return value
    file = F.col("number")
    is_first = ~F.col(f"doubtful{tag}").eqNullSafe(True) | file.isin(settled[name, FIRST])
    return F.when(is_first, value).when(file.isin(settled[name, SECOND]), F.col(f"other{tag}"))
