"""What a format's reader is given, and what it gives back."""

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
class Part:
    """The records of a file that begin within a range of its lines. By default, all."""

    start: int = 0
    """A byte that begins a line. In Parquet, the number of a row group."""
    line: int = 1
    """That of the first record."""
    end: int | None = None
    """The line at which the next part starts."""
    skipped: int = 0
    """How many lines after `start` belong to the last record of the part before."""
    reached: int | None = None
    """A reader whose records may span lines sets it to the line after its last one."""


@dataclass(frozen=True)
class Reading:
    member: Member
    settings: ReadingSpec
    columns: list[ColumnSpec]
    """Those of column_schema, if any."""
    warn: Callable[[str], None]
    is_one_of_many: bool = False
    """It is among files that keep arriving, where one object alone is a row."""
    found: dict[str, Any] = field(default_factory=dict)
    """What was detected, under the config keys that would fix it."""
    proposes: bool = False
    """A person will see what was found, and it becomes config."""
    part: Part = field(default_factory=Part)


@dataclass(frozen=True)
class Batch:
    cells: pa.Table
    """Under the file's own headers. A record that could not be parsed has only NULLs."""
    origin: pa.Table
    """Each record's `line`, and if it could not be parsed, the `problem` and its `text`."""
    exact: frozenset[str] = frozenset()
    """The columns whose numbers a machine wrote, in no country's notation."""
    sparse: bool = False
    """Another batch of the file may have other columns."""
    kinds: Counter[tuple[str, str]] = field(default_factory=Counter)
    """For JSON: how many values of each type each key has had in the file so far."""
    text_lines: dict[str, list[int]] = field(default_factory=dict)
    """For a workbook's `exact` columns: the lines on which a cell is text, and so may be in a country's notation."""

    def __len__(self) -> int:
        return len(self.origin)

    def by_notation(self, title: str) -> list[tuple[pa.Array, bool]]:
        """
        Returns a column's cells, with whether they are exact. A column that has both kinds is returned twice, each time
        with NULLs in place of the other kind.
        """
        cells = self.cells[title].combine_chunks()
        if title not in self.text_lines:
            return [(cells, title in self.exact)]
        is_text = pc.is_in(self.origin["line"].combine_chunks(), pa.array(self.text_lines[title], pa.int64()))
        return [(pc.if_else(is_text, cells, None), False), (pc.if_else(is_text, None, cells), True)]

    def part(self, start: int, length: int | None = None) -> "Batch":
        return replace(self, cells=self.cells.slice(start, length), origin=self.origin.slice(start, length))

    def joined(self, other: "Batch") -> "Batch":
        """With the rows of another that has the same columns."""
        cells, origin = pa.concat_tables([self.cells, other.cells]), pa.concat_tables([self.origin, other.origin])
        return replace(self, cells=cells, origin=origin)

    def in_order(self) -> "Batch":
        order = pc.sort_indices(self.origin["line"])
        return replace(self, cells=self.cells.take(order), origin=self.origin.take(order))

    def with_constants(self, texts: dict[str, str | None]) -> "Batch":
        columns = dict(zip(self.cells.column_names, self.cells.columns, strict=True))
        columns |= {title: pa.repeat(pa.scalar(text, pa.string()), len(self.origin)) for title, text in texts.items()}
        return replace(self, cells=pa.table(columns))


def parsed_at(lines: Any) -> pa.Table:
    """The origin of records that have no problem."""
    return pa.table([lines, *[pa.nulls(len(lines), pa.string())] * 2], schema=ORIGIN)


class Record(NamedTuple):
    line: int
    problem: str | None
    text: str | None
    cells: Sequence[str | None]


def as_tables(records: Sequence[Record], header: list[str]) -> tuple[pa.Table, pa.Table]:
    """The cells and the origin. A record may have fewer cells than the header."""
    cells = [
        pa.array([record.cells[place] if place < len(record.cells) else None for record in records], pa.string())
        for place in range(len(header))
    ]
    origin = [[record[place] for record in records] for place in range(len(ORIGIN))]
    return pa.table(cells, header), pa.table(origin, schema=ORIGIN)
