"""The input and output types of the format readers."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.unpack import Member
from runtime.spec import ColumnSpec, ReadingSpec

ORIGIN = pa.schema([("line", pa.int64()), ("problem", pa.string()), ("text", pa.string())])


@dataclass
class LineRange:
    """Selects the records of a file that start within a range of lines. The default is the whole file."""

    start: int = 0
    """The byte offset of the start of a line. In Parquet, it is the index of a row group."""
    line: int = 1
    """The line number of the first record."""
    end: int | None = None
    """The line number at which the next range starts."""
    skipped: int = 0
    """The number of lines after `start` that belong to the last record of the previous range."""
    next_line: int | None = None
    """The line number after the last record that was read. Only readers whose records may span lines set it."""


@dataclass(frozen=True)
class ReadContext:
    """Everything that a reader needs in order to read one file."""

    member: Member
    settings: ReadingSpec
    columns: list[ColumnSpec]
    """The columns of column_schema, if any."""
    warn: Callable[[str], None]
    is_incoming_file: bool = False
    """Whether the file is one of many that keep arriving. If so, a file with a single object is one row."""
    detected: dict[str, Any] = field(default_factory=dict)
    """The settings that the reader detected, under the config keys that would set them."""
    is_profiling: bool = False
    """Whether the file is being profiled, so that the detected settings become config that a person reviews."""
    part: LineRange = field(default_factory=LineRange)


@dataclass(frozen=True)
class CellBatch:
    cells: pa.Table
    """The cells, under the names in the file's header. A record that could not be parsed has only NULLs."""
    origin: pa.Table
    """Each record's `line`. A record that could not be parsed also has its `problem` and its `text`."""
    exact: frozenset[str] = frozenset()
    """The columns whose numbers a program wrote, so that they do not depend on a locale."""
    sparse: bool = False
    """Whether other batches of the same file may have different columns."""
    kinds: Counter[tuple[str, str]] = field(default_factory=Counter)
    """For JSON, the number of values for each (key, type) in the file so far."""
    text_lines: dict[str, list[int]] = field(default_factory=dict)
    """For a workbook's `exact` columns, the lines on which the cell is text and so may depend on a locale."""

    def __len__(self) -> int:
        return len(self.origin)

    def split_by_notation(self, header_name: str) -> list[tuple[pa.Array, bool]]:
        """
        Returns a column's cells, with whether they are exact. A column that has both kinds is returned twice, each time
        with NULLs in place of the other kind.
        """
        cells = self.cells[header_name].combine_chunks()
        if header_name not in self.text_lines:
            return [(cells, header_name in self.exact)]
        is_text = pc.is_in(self.origin["line"].combine_chunks(), pa.array(self.text_lines[header_name], pa.int64()))
        return [(pc.if_else(is_text, cells, None), False), (pc.if_else(is_text, None, cells), True)]

    def slice(self, start: int, length: int | None = None) -> "CellBatch":
        return replace(self, cells=self.cells.slice(start, length), origin=self.origin.slice(start, length))

    def concat(self, other: "CellBatch") -> "CellBatch":
        """Returns this batch followed by the rows of `other`, which must have the same columns."""
        cells = pa.concat_tables([self.cells, other.cells])
        origin = pa.concat_tables([self.origin, other.origin])
        return replace(self, cells=cells, origin=origin)

    def sorted_by_line(self) -> "CellBatch":
        order = pc.sort_indices(self.origin["line"])
        return replace(self, cells=self.cells.take(order), origin=self.origin.take(order))

    def with_constants(self, texts: dict[str, str | None]) -> "CellBatch":
        columns = dict(zip(self.cells.column_names, self.cells.columns, strict=True))
        columns |= {
            header_name: pa.repeat(pa.scalar(text, pa.string()), len(self.origin))
            for header_name, text in texts.items()
        }
        return replace(self, cells=pa.table(columns))


def origin_table(lines: Any) -> pa.Table:
    """Returns the `origin` table for records that were parsed without a problem."""
    return pa.table([lines, *[pa.nulls(len(lines), pa.string())] * 2], schema=ORIGIN)


class ParsedRecord(NamedTuple):
    line: int
    problem: str | None
    text: str | None
    cells: Sequence[str | None]


def as_tables(records: Sequence[ParsedRecord], header: list[str]) -> tuple[pa.Table, pa.Table]:
    """Returns the `cells` and `origin` tables for a batch. A record may have fewer cells than the header."""
    cells = [
        pa.array([record.cells[index] if index < len(record.cells) else None for record in records], pa.string())
        for index in range(len(header))
    ]
    origin = [[record[index] for record in records] for index in range(len(ORIGIN))]
    return pa.table(cells, header), pa.table(origin, schema=ORIGIN)
