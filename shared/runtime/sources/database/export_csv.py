"""
A table's CSV export, rewritten as Parquet in which every cell is text.

The reader of publishers' files trims cells, takes "" for NULL, and evens out line ends. In an export, each of those
would change a value.
"""

import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from medallion_lake.errors import LakeError, count_of
from runtime.files.formats.csv_dialect import NULL_MARK, escaped_character
from runtime.files.formats.csv_layout import detect_layout
from runtime.files.formats.reader import Reading
from runtime.files.formats.text import MAX_LINE_CHARACTERS, blocks, open_text
from runtime.files.headers import count_known, match_titles
from runtime.files.storage import chunks_at, store
from runtime.files.unpack import Member
from runtime.sources.database.dialects import MYSQL, POSTGRES, SQL_SERVER, Dialect

# Arrow would read \N as the letter, so it gets a noncharacter in its place.
_NULL_STAND_IN = "\ufdd0"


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

    def columns_with(self, word: str) -> set[str]:
        """Returns the titles of the columns that have this word without quotes."""
        return {title for batch in self.batches([word]) for title in self.titles if batch[title].null_count}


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
    """Returns how the file writes NULL. A column that is not text shows that, since its values are never such words."""
    configured = reading.settings["null_values"]
    if csv.is_escaped:
        # The mysql client writes the word, and the server \N.
        is_from_client = dialect is MYSQL and not configured and not csv.columns_with(_NULL_STAND_IN)
        return ["NULL"] if is_from_client else [_NULL_STAND_IN, *configured]
    if configured:
        return configured
    found = {word: titles for word in ("NULL", NULL_MARK) if (titles := csv.columns_with(word))}
    if not found:
        return [""]
    found[""] = csv.columns_with("")
    matches = match_titles(csv.titles, reading.columns, csv.name)
    typed = {title for title, column in zip(matches, reading.columns, strict=True) if column["type"] != "string"}
    if shown := [word for word, titles in found.items() if titles & typed]:
        return shown
    if dialect is POSTGRES:
        # COPY leaves such a text without quotes.
        return [""]
    if dialect in (MYSQL, SQL_SERVER) and not found[""]:
        return ["NULL"]
    word = next(iter(found))
    raise LakeError(
        f"{csv.name} has {word} without quotes, which may be a text or a missing value. Say how the file writes a "
        f'missing value, with "null_values": {json.dumps([word])} or [""].'
    )


def _local_copy(reading: Reading, dialect: Dialect, path: Path) -> _Csv:
    name, settings, head = reading.member.name, reading.settings, next(blocks(reading), "")
    layout = detect_layout(replace(reading, warn=lambda text: None), head)
    if settings["header"] and reading.columns and not count_known(layout.header, reading.columns):
        raise LakeError(f'{name} has no header that names the table\'s columns. Add one, or set "header": false.')
    lines_above = head.count("\n", 0, layout.start)
    if settings["skip_lines"] is None and lines_above > 1 + "".join(layout.header_cells).count("\n"):
        raise LakeError(f"{name} has lines above its header. Set skip_lines to their number.")
    delimiter = layout.dialect.delimiter
    is_escaped = _is_escaped(reading, dialect, delimiter)
    is_quoted = not (is_escaped and delimiter == "\t") if settings["quoting"] is None else settings["quoting"]
    with _lines(reading) as lines, path.open("w", encoding="utf-8", newline="") as copy:
        rows = islice(lines, lines_above, None)
        for line in _with_sound_quotes(rows, lines_above, name, delimiter, is_escaped) if is_quoted else rows:
            copy.write(re.sub(r"\\(.)", _for_arrow, line) if is_escaped else line)
    return _Csv(name, path, layout.header, delimiter, is_quoted, is_escaped)


def _is_escaped(reading: Reading, dialect: Dialect, delimiter: str) -> bool:
    """MySQL's own exports and PostgreSQL's tab-separated text escape with backslashes, and write NULL as \\N."""
    settings, name, edge = reading.settings, reading.member.name, re.escape(delimiter)
    if settings["escape"] or not (dialect is MYSQL or (dialect is POSTGRES and delimiter == "\t")):
        return bool(settings["escape"])
    if _has_line_with(rf"(?:^|{edge})\\N(?:{edge}|\r?$)", reading):
        return True
    if settings["quoting"] is not None:
        return False
    if delimiter == "\t" and _has_line_with(r'["\\]|^\t|\t(?:\t|\r?$)', reading):
        raise LakeError(
            f"{name} may be the database's own text format or CSV with tabs, which differ in quotes, backslashes and "
            'empty cells. Set "escape": "\\\\" for the first, or "quoting": true for the second.'
        )
    if _has_line_with(r"\\\\", reading):
        reading.warn(f'The backslashes of {name} were read as text. Set "escape": "\\\\" if they are escapes.')
    return False


def _with_sound_quotes(lines: Iterable[str], above: int, name: str, delimiter: str, is_escaped: bool) -> Iterator[str]:
    """Passes the lines on. Arrow would take everything after a stray quote mark for one cell, and lose those rows."""
    edge = re.escape(delimiter)
    inside = r'(?:[^"\\]|\\.|"")*' if is_escaped else r'[^"]*(?:""[^"]*)*'
    bare = rf"(?:[^\\{edge}]|\\.)*" if is_escaped else f"[^{edge}]*"
    cell = rf'(?:"{inside}"(?:\r?\n|\r)?|(?!"){bare})'
    pattern = re.compile(rf'(?:{cell}{edge})*(?:{cell}|(?P<open>"){inside})', re.S)
    opened = 0
    for number, line in enumerate(lines, above + 1):
        if '"' in line:
            found = pattern.fullmatch('"' + line if opened else line)
            opened = (opened or number) if not found or found["open"] else 0
            if not found:
                break
        yield line
    if opened:
        raise LakeError(
            f"Line {opened} of {name} has a stray quote mark. Export the table again, or set quoting or escape."
        )


@contextmanager
def _lines(reading: Reading) -> Iterator[io.TextIOWrapper]:
    """Each line keeps its own line end."""
    with open_text(reading) as text:
        text.reconfigure(newline="")
        yield text


def _has_line_with(pattern: str, reading: Reading) -> bool:
    with _lines(reading) as lines:
        return any(map(re.compile(pattern).search, lines))


def _for_arrow(escape: re.Match[str]) -> str:
    """Arrow takes whatever follows a backslash as it is."""
    return _NULL_STAND_IN if escape[0] == NULL_MARK else "\\" + escaped_character(escape)
