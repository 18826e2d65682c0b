"""
A table's CSV export, rewritten as Parquet in which every cell is text.

The reader of publishers' files trims cells, takes "" for NULL, and evens out line ends. In an export, each of those
would change a value.
"""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from medallion_lake.errors import LakeError, count_of
from runtime.bronze.databases.dialects import MYSQL, POSTGRES, Dialect
from runtime.bronze.formats.batch import Reading
from runtime.bronze.formats.csv_layout import detect_layout
from runtime.bronze.formats.text import MAX_LINE_CHARACTERS, blocks, open_text
from runtime.bronze.headers import count_known
from runtime.bronze.storage import chunks_at, store
from runtime.bronze.unpack import Member

_ESCAPED_NULL = "\\N"
# Arrow would read \N as the letter, so it gets a noncharacter in its place.
_NULL_STAND_IN = "\ufdd0"
_CONTROLS = {"0": "\0", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", "Z": "\x1a"}


@dataclass(frozen=True)
class _Csv:
    """A local copy in UTF-8, with only its rows."""

    name: str
    path: Path
    titles: list[str]
    delimiter: str
    is_quoted: bool
    is_escaped: bool

    def batches(self, nulls: list[str]) -> Iterator[pa.RecordBatch]:
        """A cell is NULL if it is one of `nulls` and has no quotes."""
        if not self.path.stat().st_size:
            return
        widths: list[int] = []

        def refuse(row: pyarrow.csv.InvalidRow) -> str:
            widths.append(row.actual_columns)
            return "error"

        parsing = pyarrow.csv.ParseOptions(
            delimiter=self.delimiter,
            quote_char='"' if self.is_quoted else False,
            escape_char="\\" if self.is_escaped else False,
            newlines_in_values=True,
            ignore_empty_lines=len(self.titles) > 1,
            invalid_row_handler=refuse,
        )
        converting = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(self.titles, pa.string()),
            null_values=nulls,
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        reading = pyarrow.csv.ReadOptions(column_names=self.titles, block_size=MAX_LINE_CHARACTERS, use_threads=False)
        try:
            yield from pyarrow.csv.open_csv(self.path, reading, parsing, converting)
        except pa.ArrowInvalid as error:
            # Arrow's message shows the row, which may be personal data.
            number = re.search(r"Row #(\d+)", str(error))
            row = f"Row {number[1]}" if number else "A row"
            fault = "is too long, or leaves a quote open"
            if widths:
                fault = f"has {count_of(widths[0], 'field')}, but the table has {len(self.titles)}"
            raise LakeError(
                f"{row} of {self.name} {fault}. Export the table again, or set delimiter, quoting or escape."
            ) from None

    def has_unquoted(self, word: str) -> bool:
        return any(cells.null_count for batch in self.batches([word]) for cells in batch.columns)


def as_text_parquet(reading: Reading, dialect: Dialect, folder: str) -> Member:
    """`reading.columns` are the table's, if they are known. `folder` is one that executors can reach."""
    with TemporaryDirectory() as scratch:
        csv = _local_copy(reading, dialect, Path(scratch, "rows.csv"))
        written, schema = Path(scratch, "rows.parquet"), pa.schema([(title, pa.string()) for title in csv.titles])
        with pq.ParquetWriter(written, schema) as writer:
            for batch in csv.batches(_null_markers(csv, reading, dialect)):
                writer.write_batch(batch)
        return reading.member.held_in(store(f"{folder}/{uuid4().hex}.parquet", chunks_at(str(written))))


def _null_markers(csv: _Csv, reading: Reading, dialect: Dialect) -> list[str]:
    """An empty cell is NULL unless the file writes NULL in another way."""
    configured = reading.settings["null_values"]
    if csv.is_escaped and csv.has_unquoted(_NULL_STAND_IN):
        return [_NULL_STAND_IN, *configured]
    if configured:
        return configured
    # The clients of MySQL and SQL Server write the word. PostgreSQL leaves that text without quotes.
    return ["NULL"] if dialect is not POSTGRES and csv.has_unquoted("NULL") else [""]


def _local_copy(reading: Reading, dialect: Dialect, path: Path) -> _Csv:
    name, settings, head = reading.member.name, reading.settings, next(blocks(reading), "")
    layout = detect_layout(replace(reading, warn=lambda text: None), head)
    if settings["header"] and reading.columns and not count_known(layout.header, reading.columns):
        raise LakeError(f'{name} has no header that names the table\'s columns. Add one, or set "header": false.')
    lines_above = head.count("\n", 0, layout.start)
    if settings["skip_lines"] is None and lines_above > 1 + "".join(layout.header_cells).count("\n"):
        raise LakeError(f"{name} has lines above its header. Set skip_lines to their number.")
    delimiter = layout.dialect.delimiter
    # This is what COPY writes unless it is asked for CSV. It has no quotes.
    is_postgres_text = dialect is POSTGRES and delimiter == "\t" and _has_backslash(reading, _cell(_ESCAPED_NULL, "\t"))
    is_outfile = dialect is MYSQL and _has_backslash(reading, _cell(_ESCAPED_NULL, delimiter))
    is_escaped = bool(settings["escape"]) or is_postgres_text or is_outfile
    if (
        not is_escaped
        and (dialect is MYSQL or delimiter == "\t")
        and _has_backslash(reading, re.compile(r"\\[\\nt]").search)
    ):
        reading.warn(f'The backslashes of {name} were read as text. If they are escapes, set "escape": "\\\\".')
    with _lines(reading) as lines, path.open("w", encoding="utf-8", newline="") as copy:
        for number, line in enumerate(lines):
            if number >= lines_above:
                copy.write(re.sub(r"\\(.)", _for_arrow, line) if is_escaped else line)
    is_bare = is_escaped and delimiter == "\t"
    is_quoted = not is_bare if settings["quoting"] is None else settings["quoting"]
    return _Csv(name, path, layout.header, delimiter, is_quoted, is_escaped)


@contextmanager
def _lines(reading: Reading) -> Iterator[io.TextIOWrapper]:
    """Each line keeps its own line end."""
    with open_text(reading) as text:
        text.reconfigure(newline="")
        yield text


def _cell(text: str, delimiter: str) -> Callable[[str], object]:
    edge = re.escape(delimiter)
    return re.compile(rf"(?:^|{edge}){re.escape(text)}(?:{edge}|\r?$)").search


def _has_backslash(reading: Reading, matches: Callable[[str], object]) -> bool:
    with _lines(reading) as lines:
        return any("\\" in line and matches(line) for line in lines)


def _for_arrow(escape: re.Match[str]) -> str:
    """Arrow takes whatever follows a backslash as it is."""
    return _NULL_STAND_IN if escape[0] == _ESCAPED_NULL else "\\" + _CONTROLS.get(escape[1], escape[1])
