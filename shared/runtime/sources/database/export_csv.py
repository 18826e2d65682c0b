"""
Converts a CSV export of a database table to a Parquet file in which every cell is text.

The reader for ordinary files trims cells, treats "" as NULL and normalizes line endings. In an export, each of those
steps would change a value.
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

from medallion_lake.errors import LakeError, format_count
from runtime.files.formats.csv_dialect import NULL_MARKER, escaped_character
from runtime.files.formats.csv_layout import detect_layout
from runtime.files.formats.reader import ReadContext
from runtime.files.formats.text import MAX_LINE_CHARACTERS, open_text, read_blocks
from runtime.files.headers import count_known_columns, match_header_names
from runtime.files.storage import read_chunks, write_file
from runtime.files.unpack import Member
from runtime.sources.database.dialects import MYSQL, POSTGRES, SQL_SERVER, Dialect

# Arrow would read \N as the letter N, so \N is replaced with a Unicode noncharacter.
_NULL_PLACEHOLDER = "\ufdd0"


@dataclass(frozen=True)
class _LocalCsv:
    """A local UTF-8 copy of the export's data rows."""

    name: str
    path: Path
    header: list[str]
    delimiter: str
    is_quoted: bool
    is_escaped: bool

    def batches(self, nulls: list[str]) -> Iterator[pa.RecordBatch]:
        """Yields the rows. A cell is NULL if it is unquoted and equals one of `nulls`."""
        if not self.path.stat().st_size:
            return
        widths: list[int] = []

        def on_invalid_row(row: pyarrow.csv.InvalidRow) -> str:
            widths.append(row.actual_columns)
            return "error"

        parse_options = pyarrow.csv.ParseOptions(
            delimiter=self.delimiter,
            quote_char='"' if self.is_quoted else False,
            escape_char="\\" if self.is_escaped else False,
            newlines_in_values=True,
            ignore_empty_lines=len(self.header) > 1,
            invalid_row_handler=on_invalid_row,
        )
        convert_options = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(self.header, pa.string()),
            null_values=nulls,
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        read_options = pyarrow.csv.ReadOptions(
            column_names=self.header, block_size=MAX_LINE_CHARACTERS, use_threads=False
        )
        try:
            yield from pyarrow.csv.open_csv(self.path, read_options, parse_options, convert_options)
        except pa.ArrowInvalid as error:
            # Arrow's message shows the row, which may be personal data.
            number = re.search(r"Row #(\d+)", str(error))
            row = f"Row {number[1]}" if number else "A row"
            problem = "is too long, or leaves a quote open"
            if widths:
                problem = f"has {format_count(widths[0], 'field')}, but the table has {len(self.header)}"
            raise LakeError(
                f"{row} of {self.name} {problem}. Export the table again, or set delimiter, quoting or escape."
            ) from None

    def columns_with(self, word: str) -> set[str]:
        """Returns the headers of the columns in which `word` occurs as an unquoted cell."""
        return {name for batch in self.batches([word]) for name in self.header if batch[name].null_count}


def convert_csv_export(context: ReadContext, dialect: Dialect, folder: str) -> Member:
    """
    Converts the export, and stores the Parquet file in `folder`, which the executors must be able to reach.

    `context.columns` holds the table's columns, if they are known.
    """
    with TemporaryDirectory() as scratch:
        csv = _make_local_copy(context, dialect, Path(scratch, "rows.csv"))
        written = Path(scratch, "rows.parquet")
        schema = pa.schema([(name, pa.string()) for name in csv.header])
        with pq.ParquetWriter(written, schema) as writer:
            for batch in csv.batches(_detect_null_markers(csv, context, dialect)):
                writer.write_batch(batch)
        return context.member.with_files(write_file(f"{folder}/{uuid4().hex}.parquet", read_chunks(str(written))))


def _detect_null_markers(csv: _LocalCsv, context: ReadContext, dialect: Dialect) -> list[str]:
    """
    Returns the strings that mean NULL in the file. A marker in a non-text column settles the question, because such a
    column cannot hold the marker as a value.
    """
    configured = context.settings["null_values"]
    if csv.is_escaped:
        # The mysql client writes NULL, and the server writes \N.
        is_from_client = dialect is MYSQL and not configured and not csv.columns_with(_NULL_PLACEHOLDER)
        return ["NULL"] if is_from_client else [_NULL_PLACEHOLDER, *configured]
    if configured:
        return configured
    columns_by_marker = {marker: headers for marker in ("NULL", NULL_MARKER) if (headers := csv.columns_with(marker))}
    if not columns_by_marker:
        return [""]
    columns_by_marker[""] = csv.columns_with("")
    matches = match_header_names(csv.header, context.columns, csv.name)
    non_text_columns = {
        header for header, column in zip(matches, context.columns, strict=True) if column["type"] != "string"
    }
    if confirmed := [marker for marker, headers in columns_by_marker.items() if headers & non_text_columns]:
        return confirmed
    if dialect is POSTGRES:
        # PostgreSQL's COPY does not quote a string such as NULL, so the marker is ordinary text here.
        return [""]
    if dialect in (MYSQL, SQL_SERVER) and not columns_by_marker[""]:
        return ["NULL"]
    marker = next(iter(columns_by_marker))
    raise LakeError(
        f"{csv.name} has {marker} without quotes, which may be text or a missing value. Specify how the file writes a "
        f'missing value, with "null_values": {json.dumps([marker])} or [""].'
    )


def _make_local_copy(context: ReadContext, dialect: Dialect, path: Path) -> _LocalCsv:
    name, settings = context.member.name, context.settings
    head = next(read_blocks(context), "")
    layout = detect_layout(replace(context, warn=lambda text: None), head)
    if settings["header"] and context.columns and not count_known_columns(layout.header, context.columns):
        raise LakeError(f'{name} has no header that names the table\'s columns. Add one, or set "header": false.')
    lines_above = head.count("\n", 0, layout.start)
    if settings["skip_lines"] is None and lines_above > 1 + "".join(layout.header_cells).count("\n"):
        raise LakeError(f"{name} has lines above its header. Set skip_lines to their number.")
    delimiter = layout.dialect.delimiter
    is_escaped = _is_escaped(context, dialect, delimiter)
    is_quoted = settings["quoting"]
    if is_quoted is None:
        is_quoted = not (is_escaped and delimiter == "\t")
    with _open_lines(context) as lines, path.open("w", encoding="utf-8", newline="") as copy:
        rows = islice(lines, lines_above, None)
        for line in _check_quotes(rows, lines_above, name, delimiter, is_escaped) if is_quoted else rows:
            copy.write(re.sub(r"\\(.)", _rewrite_escape, line) if is_escaped else line)
    return _LocalCsv(name, path, layout.header, delimiter, is_quoted, is_escaped)


def _is_escaped(context: ReadContext, dialect: Dialect, delimiter: str) -> bool:
    """
    Returns whether the file uses backslash escapes. MySQL's own exports and PostgreSQL's tab-separated text format do,
    and they write NULL as \\N.
    """
    settings, name, separator = context.settings, context.member.name, re.escape(delimiter)
    if settings["escape"] or not (dialect is MYSQL or (dialect is POSTGRES and delimiter == "\t")):
        return bool(settings["escape"])
    if _has_line_with(rf"(?:^|{separator})\\N(?:{separator}|\r?$)", context):
        return True
    if settings["quoting"] is not None:
        return False
    if delimiter == "\t" and _has_line_with(r'["\\]|^\t|\t(?:\t|\r?$)', context):
        raise LakeError(
            f"{name} may be the database's own text format or CSV with tabs, which differ in quotes, backslashes and "
            'empty cells. Set "escape": "\\\\" for the first, or "quoting": true for the second.'
        )
    if _has_line_with(r"\\\\", context):
        context.warn(f'The backslashes of {name} were read as text. Set "escape": "\\\\" if they are escapes.')
    return False


def _check_quotes(lines: Iterable[str], lines_above: int, name: str, delimiter: str, is_escaped: bool) -> Iterator[str]:
    """
    Yields the lines unchanged, and raises LakeError for a stray quote. Arrow would read everything after a stray quote
    as one cell, and so lose those rows.
    """
    separator = re.escape(delimiter)
    quoted_text = r'(?:[^"\\]|\\.|"")*' if is_escaped else r'[^"]*(?:""[^"]*)*'
    unquoted_text = rf"(?:[^\\{separator}]|\\.)*" if is_escaped else f"[^{separator}]*"
    cell = rf'(?:"{quoted_text}"(?:\r?\n|\r)?|(?!"){unquoted_text})'
    pattern = re.compile(rf'(?:{cell}{separator})*(?:{cell}|(?P<open>"){quoted_text})', re.S)
    open_quote_line = 0
    for number, line in enumerate(lines, lines_above + 1):
        if '"' in line:
            match = pattern.fullmatch('"' + line if open_quote_line else line)
            if match and not match["open"]:
                open_quote_line = 0
            elif not open_quote_line:
                open_quote_line = number
            if not match:
                break
        yield line
    if open_quote_line:
        raise LakeError(
            f"Line {open_quote_line} of {name} has a stray quote mark. Export the table again, or set quoting or "
            "escape."
        )


@contextmanager
def _open_lines(context: ReadContext) -> Iterator[io.TextIOWrapper]:
    """Opens the file as text, and leaves its line endings unchanged."""
    with open_text(context) as text:
        text.reconfigure(newline="")
        yield text


def _has_line_with(pattern: str, context: ReadContext) -> bool:
    with _open_lines(context) as lines:
        return any(map(re.compile(pattern).search, lines))


def _rewrite_escape(escape: re.Match[str]) -> str:
    """Rewrites an escape sequence for Arrow, which reads the character after a backslash literally."""
    return _NULL_PLACEHOLDER if escape[0] == NULL_MARKER else "\\" + escaped_character(escape)
