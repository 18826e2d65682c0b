"""Stages a file, or one split of a file, a few batches at a time. The driver and the executors both run this code."""

import hashlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from runtime.files.cells.convert import convert_parts
from runtime.files.cells.notation import NotationEvidence, text_column_evidence
from runtime.files.formats.detect import read_file
from runtime.files.formats.reader import CellBatch, LineRange, ReadContext, as_tables
from runtime.files.storage import write_file
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member
from runtime.spec import ColumnSpec, ReadingSpec

TEXT_COLUMNS = ""
"""The key in `StagedSplit.evidence` for the combined evidence of all columns that are not converted to a type."""

# Opening a file has a fixed cost in Spark, and Spark can split a file between its row groups.
_FILE_BYTES = 16 << 20
_GROUP_ROWS = 1 << 16

ColumnMapping = list[tuple[ColumnSpec, str]]
"""Pairs each table column with its name in the file's header."""


@dataclass(frozen=True)
class FileSplit:
    number: int
    """The file's index among the table's files."""
    member: Member
    part: LineRange = field(default_factory=LineRange)
    found: dict[str, Any] = field(default_factory=dict)
    """The settings that were detected for the whole file before it was split."""
    warnings: tuple[str, ...] = ()
    """The warnings from that detection."""


@dataclass
class StagedSplit:
    """The result of staging one split."""

    last: CellBatch = field(default_factory=lambda: CellBatch(*as_tables([], [])))
    """The last row, with all of the split's columns."""
    rows: int = 0
    files: list[str] = field(default_factory=list)
    evidence: dict[str, NotationEvidence] = field(default_factory=lambda: defaultdict(NotationEvidence))
    """The evidence about notation, by column name."""
    headers: list[tuple[pa.Schema, ColumnMapping]] = field(default_factory=list)
    """Each header that the batches had, with the column mapping that was used for it."""
    inexact: set[str] = field(default_factory=set)
    """The header names of the columns in which some cells were parsed as locale-dependent numbers."""
    next_line: int | None = None
    """The same as `LineRange.next_line`."""
    warnings: list[str] = field(default_factory=list)
    unpacked_bytes: int = 0
    """The number of bytes that a compressed file unpacked to."""

    def add_evidence(self, by_column: dict[str, NotationEvidence]) -> None:
        for name, evidence in by_column.items():
            self.evidence[name].add(evidence)


def column_tag(name: str) -> str:
    """
    Returns the suffix that identifies a column in the staged files.

    The column's position cannot be used, because a split does not know which columns earlier files added.
    """
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def map_columns(table: TableColumns, header_names: Iterable[str | None]) -> ColumnMapping:
    return [
        (column, header_name)
        for column, header_name in zip(table.columns, header_names, strict=True)
        if header_name is not None
    ]


@dataclass(frozen=True)
class Stager:
    settings: ReadingSpec
    table: TableColumns
    folder: str

    def detached_copy(self, warn: Callable[[str], None]) -> "Stager":
        """Returns a copy that has a separate table, so that the columns it finds do not affect this stager."""
        return replace(self, table=replace(self.table, warn=warn, inferred=list(self.table.inferred)))

    def read_context(self, split: FileSplit) -> ReadContext:
        in_file = [column for column in self.table.configured if not column["from_file_name"]]
        found = dict(split.found)
        part = replace(split.part)
        settings = self.settings
        if header_names := split.member.header_names:
            in_file = [column for column in in_file if column["headers"][0] in header_names]
            settings = settings | {"header": False}
        return ReadContext(split.member, settings, in_file, self.table.warn, self.table.is_incoming, found, part=part)

    def stage(
        self, split: FileSplit, threads: int = 1, progress: Callable[[str], None] = lambda text: None
    ) -> StagedSplit:
        table = self.table
        file = split.member.name
        context = self.read_context(split)
        staged = StagedSplit()
        pending: deque[Future[list[dict[str, NotationEvidence]]]] = deque()
        buffered: list[tuple[CellBatch, ColumnMapping]] = []

        def submit(max_pending: int) -> None:
            name = f"{split.number:05}-{split.part.start:015}-{split.part.skipped}-{len(staged.files):06}.parquet"
            if buffered:
                staged.files.append(name)
                pending.append(pool.submit(self.write, [*buffered], file, split.number, name))
                buffered.clear()
            while len(pending) > max_pending:
                for evidence in pending.popleft().result():
                    staged.add_evidence(evidence)

        progress(f"reading {file}")
        with ThreadPoolExecutor(threads) as pool:
            constants = table.file_name_values(file)
            size = 0
            for count, file_batch in enumerate(read_file(context)):
                batch = file_batch.with_constants(constants)
                buffered.append((batch, map_columns(table, table.match_header(batch, file))))
                _record_batch(staged, *buffered[-1])
                size += batch.cells.nbytes + batch.origin.nbytes
                if size > _FILE_BYTES:
                    submit(threads)
                    size = 0
                if count % 16 == 15:
                    progress(f"reading {file}, {staged.rows:,} rows so far")
            submit(0)
        # Copy the last row, because pickling a slice would send the whole batch to the driver.
        last_row = pa.array(range(len(batch.cells))[-1:], pa.int64())
        staged.last = replace(batch, cells=batch.cells.take(last_row), origin=staged.last.origin)
        staged.next_line = context.part.next_line
        return staged

    def write(
        self, batches: list[tuple[CellBatch, ColumnMapping]], file: str, number: int, name: str
    ) -> list[dict[str, NotationEvidence]]:
        tables, evidence = zip(
            *(_convert_batch(batch, mapping, file, number) for batch, mapping in batches), strict=True
        )
        rows = pa.concat_tables(tables, promote_options="default")
        content = pa.BufferOutputStream()
        pq.write_table(rows, content, _GROUP_ROWS, use_dictionary=["file"], write_statistics=False)
        write_file(f"{self.folder}/{name}", [content.getvalue()])
        return list(evidence)


def _convert_batch(
    batch: CellBatch, mapping: ColumnMapping, file: str, number: int
) -> tuple[pa.Table, dict[str, NotationEvidence]]:
    size = len(batch.origin)
    evidence = {TEXT_COLUMNS: NotationEvidence()}
    staged = dict(zip(batch.origin.column_names, batch.origin.columns, strict=True))
    staged |= {"file": pa.repeat(file, size), "number": pa.repeat(number, size)}
    for column, header_name in mapping:
        tag = column_tag(column["name"])
        *arrays, evidence[column["name"]] = convert_parts(batch.split_by_notation(header_name), column)
        # Columns that are entirely null are omitted, because Spark reads a missing column as nulls.
        named = zip(("value", "other", "ambiguous", "text"), arrays, strict=True)
        staged |= {f"{role}{tag}": array for role, array in named if array.null_count < size}
    if any(column_evidence.ambiguous_cells and not column_evidence.proofs for column_evidence in evidence.values()):
        typed = {header_name for column, header_name in mapping if column["type"] != "string"}
        for header_name in set(batch.cells.column_names) - typed:
            for cells, is_exact in batch.split_by_notation(header_name):
                if not is_exact:
                    evidence[TEXT_COLUMNS].add(text_column_evidence(cells, header_name))
    return pa.table(staged), evidence


def _record_batch(staged: StagedSplit, batch: CellBatch, mapping: ColumnMapping) -> None:
    staged.rows += batch.origin["problem"].null_count
    if not staged.headers or staged.headers[-1] != (batch.cells.schema, mapping):
        staged.headers.append((batch.cells.schema, mapping))
    typed = {header_name for column, header_name in mapping if column["type"] != "string"}
    staged.inexact |= {
        header_name for header_name in typed - batch.exact if batch.cells[header_name].null_count < len(batch)
    }
