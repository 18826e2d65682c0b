"""Staging a file, or a part of one. The driver and the executors run the same code, a few batches at a time."""

import hashlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from runtime.files.cells.convert import convert_parts
from runtime.files.cells.notation import Evidence, shown_in_text
from runtime.files.formats.detect import read_file
from runtime.files.formats.reader import Batch, Part, Reading, as_tables
from runtime.files.storage import store
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import Member
from runtime.spec import ColumnSpec, ReadingSpec

TEXT = ""
"""Among the names of columns, it stands for the evidence of all that get no type."""

# Spark pays for each file that it opens, and can split one between its row groups.
_FILE_BYTES, _GROUP_ROWS = 16 << 20, 1 << 16

Wanted = list[tuple[ColumnSpec, str]]
"""Columns, each with the title that fills it."""


@dataclass(frozen=True)
class Piece:
    number: int
    """Its file's, among the table's."""
    member: Member
    part: Part = field(default_factory=Part)
    found: dict[str, Any] = field(default_factory=dict)
    """What was detected of the whole file before it was cut."""
    warnings: tuple[str, ...] = ()
    """What that gave."""


@dataclass
class Staged:
    """What staging a piece has shown."""

    last: Batch = field(default_factory=lambda: Batch(*as_tables([], [])))
    """Its last row, with all of its titles."""
    rows: int = 0
    files: list[str] = field(default_factory=list)
    evidence: dict[str, Evidence] = field(default_factory=lambda: defaultdict(Evidence))
    """By the columns' names."""
    headers: list[tuple[pa.Schema, Wanted]] = field(default_factory=list)
    """Each that its batches had, and what it was taken to fill."""
    inexact: set[str] = field(default_factory=set)
    """The titles of which some cells were typed as a person's numbers."""
    reached: int | None = None
    """As its part's."""
    warnings: list[str] = field(default_factory=list)
    unpacked: int = 0
    """The bytes that a compressed file gave."""

    def add_evidence(self, shown: dict[str, Evidence]) -> None:
        for name, evidence in shown.items():
            self.evidence[name].add(evidence)


def tag_of(name: str) -> str:
    """Names a column in the staged files. Its place would not do, since a piece cannot know of the files before it."""
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def wanted_by(table: TableColumns, titles: Iterable[str | None]) -> Wanted:
    return [(column, title) for column, title in zip(table.columns, titles, strict=True) if title is not None]


@dataclass(frozen=True)
class Stager:
    settings: ReadingSpec
    table: TableColumns
    folder: str

    def apart(self, warn: Callable[[str], None]) -> "Stager":
        """One whose table learns nothing for this one's."""
        return replace(self, table=replace(self.table, warn=warn, found=list(self.table.found)))

    def reading(self, piece: Piece) -> Reading:
        in_file = [column for column in self.table.configured if not column["from_file_name"]]
        found, part, settings = dict(piece.found), replace(piece.part), self.settings
        if titles := piece.member.titles:
            in_file, settings = [it for it in in_file if it["headers"][0] in titles], settings | {"header": False}
        return Reading(piece.member, settings, in_file, self.table.warn, self.table.grows, found, part=part)

    def stage(self, piece: Piece, threads: int = 1, progress: Callable[[str], None] = lambda text: None) -> Staged:
        table, file, reading, staged = self.table, piece.member.name, self.reading(piece), Staged()
        pending: deque[Future[list[dict[str, Evidence]]]] = deque()
        held: list[tuple[Batch, Wanted]] = []

        def submit(most_pending: int) -> None:
            name = f"{piece.number:05}-{piece.part.start:015}-{piece.part.skipped}-{len(staged.files):06}.parquet"
            if held:
                staged.files.append(name)
                pending.append(pool.submit(self.write, [*held], file, piece.number, name))
                held.clear()
            while len(pending) > most_pending:
                for shown in pending.popleft().result():
                    staged.add_evidence(shown)

        progress(f"reading {file}")
        with ThreadPoolExecutor(threads) as pool:
            constants, size = table.constants(file), 0
            for count, read in enumerate(read_file(reading)):
                batch = read.with_constants(constants)
                held.append((batch, wanted_by(table, table.titles(batch, file))))
                _note(staged, *held[-1])
                size += batch.cells.nbytes + batch.origin.nbytes
                if size > _FILE_BYTES:
                    submit(threads)
                    size = 0
                if count % 16 == 15:
                    progress(f"reading {file}, {staged.rows:,} rows so far")
            submit(0)
        # A slice would take the whole batch with it to the driver.
        last_row = pa.array(range(len(batch.cells))[-1:], pa.int64())
        staged.last = replace(batch, cells=batch.cells.take(last_row), origin=staged.last.origin)
        staged.reached = reading.part.reached
        return staged

    def write(
        self, batches: list[tuple[Batch, Wanted]], file: str, number: int, name: str
    ) -> list[dict[str, Evidence]]:
        tables, evidence = zip(*(_typed(batch, wanted, file, number) for batch, wanted in batches), strict=True)
        rows, content = pa.concat_tables(tables, promote_options="default"), pa.BufferOutputStream()
        pq.write_table(rows, content, _GROUP_ROWS, use_dictionary=["file"], write_statistics=False)
        store(f"{self.folder}/{name}", [content.getvalue()])
        return list(evidence)


def _typed(batch: Batch, wanted: Wanted, file: str, number: int) -> tuple[pa.Table, dict[str, Evidence]]:
    size, evidence = len(batch.origin), {TEXT: Evidence()}
    staged = dict(zip(batch.origin.column_names, batch.origin.columns, strict=True))
    staged |= {"file": pa.repeat(file, size), "number": pa.repeat(number, size)}
    for column, title in wanted:
        tag = tag_of(column["name"])
        *arrays, evidence[column["name"]] = convert_parts(batch.by_notation(title), column)
        # Spark reads a column that a file lacks as NULLs.
        named = zip(("value", "other", "doubtful", "text"), arrays, strict=True)
        staged |= {f"{role}{tag}": array for role, array in named if array.null_count < size}
    if any(each.doubts and not each.proofs for each in evidence.values()):
        typed = {title for column, title in wanted if column["type"] != "string"}
        for title in set(batch.cells.column_names) - typed:
            for cells, is_exact in batch.by_notation(title):
                if not is_exact:
                    evidence[TEXT].add(shown_in_text(cells, title))
    return pa.table(staged), evidence


def _note(staged: Staged, batch: Batch, wanted: Wanted) -> None:
    staged.rows += batch.origin["problem"].null_count
    if not staged.headers or staged.headers[-1] != (batch.cells.schema, wanted):
        staged.headers.append((batch.cells.schema, wanted))
    typed = {title for column, title in wanted if column["type"] != "string"}
    staged.inexact |= {title for title in typed - batch.exact if batch.cells[title].null_count < len(batch)}
