"""Detects a delimited file's delimiter, header and width from its first records."""

import re
from collections import Counter
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from medallion_lake.errors import LakeError, format_count, redact_source_text
from runtime.files.formats.csv_dialect import CsvDialect
from runtime.files.formats.reader import ReadContext
from runtime.files.headers import count_known_columns, unique_header_names

_DELIMITERS = (",", "\t", ";", "|")
_SAMPLED_RECORDS = 200
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)
_LINE = re.compile(r"[^\n]")
_VALUE = re.compile(r"[-+$€£]?\d[\d.,/: T-]*")
_YEAR = re.compile(r"(19|20)\d\d")
_FRACTION = re.compile(r"[-+$€£]?[\d.,]*\d[.,]\d+")


@dataclass(frozen=True)
class CsvLayout:
    dialect: CsvDialect
    header: list[str]
    header_cells: list[str]
    """The header as written, which is used to recognize a repeated header."""
    widths: tuple[int, int]
    """The number of cells in a typical row, and in the header line. Cells beyond the named columns must be empty."""
    start: int
    """The offset in the text at which the rows start."""


class _SampledRow(NamedTuple):
    cells: list[str]
    start: int
    end: int
    problem: str | None

    @property
    def extent(self) -> int:
        """The number of cells, not counting empty cells at the end."""
        return max((index for index, cell in enumerate(self.cells, 1) if cell), default=0)

    @property
    def has_values(self) -> bool:
        """
        Whether any cell is a number or a date. A year after the first cell does not count: it may be a column name.
        """
        return any(
            _VALUE.fullmatch(cell) and not (index and _YEAR.fullmatch(cell)) for index, cell in enumerate(self.cells)
        )


class _DelimiterTrial(NamedTuple):
    """The result of splitting the sample with one candidate delimiter."""

    dialect: CsvDialect
    rows: list[_SampledRow]
    header_index: int
    """The index of the header in `rows`."""
    known_columns: int
    """The number of column_schema's columns that the header names."""

    @property
    def score(self) -> tuple[int, bool, int, int]:
        width = self.rows[self.header_index].extent
        usual = _usual_width(self.rows[self.header_index :])
        fitting = sum(row.extent <= width <= len(row.cells) for row in self.rows[self.header_index :])
        return self.known_columns, min(width, usual) > 1, fitting, -self.header_index


def detect_layout(context: ReadContext, text: str) -> CsvLayout:
    settings = context.settings
    name = context.member.name
    declared = _DECLARED.match(text)
    start = declared.end() if declared else 0
    for _ in range(settings["skip_lines"] or 0):
        start = text.find("\n", start) + 1 or len(text)
    is_tsv = name.lower().endswith((".tsv", ".tab")) and "\t" in text[start : start + 65536]
    if declared:
        delimiters = [declared[1]]
    elif settings["delimiter"]:
        delimiters = list(settings["delimiter"])
    else:
        delimiters = ["\t"] if is_tsv else list(_DELIMITERS)
    dialects = [CsvDialect(delimiter, settings["quoting"], settings["escape"]) for delimiter in delimiters]
    trials = [
        _try_dialect(context, dialect, rows) for dialect in dialects if (rows := _sample_rows(dialect, text, start))
    ]
    names = [column["headers"][0] for column in context.columns]
    if not trials and not settings["header"]:
        return CsvLayout(dialects[0], names, [], (len(names), len(names)), len(text))
    if not trials:
        raise LakeError(f"{name} is empty, and does not even have a header. Check the source.")
    best, *tied = [trial for trial in trials if trial.score == max(other.score for other in trials)]
    if tied and best.score[1]:
        choices = " or ".join(repr(trial.dialect.delimiter) for trial in (best, *tied))
        raise LakeError(f"{name} could be separated by {choices}. Set delimiter.")
    dialect, rows, header_index, known_columns = best
    header_row = rows[header_index]
    body = rows[header_index + 1 :]
    if len(header_row.cells) > 1:
        context.detected["delimiter"] = dialect.delimiter
    if not settings["header"] and not known_columns:
        names = names or unique_header_names([""] * max(row.extent for row in rows))
        return CsvLayout(dialect, names, [], (_row_width(rows, len(names), len(names)), len(names)), start)
    if header_row.problem:
        raise LakeError(f"The header of {name} {header_row.problem}.")
    if not context.columns and settings["skip_lines"] is None:
        _require_clear_header(name, text, rows, header_index)
    if header_index:
        above = text.count("\n", start, header_row.start)
        title = text[rows[0].start : rows[0].end].strip(f"{dialect.delimiter}\n")[:80]
        context.warn(
            f"{name} has {format_count(above, 'line')} above its header, skipped as a title: "
            f'"{redact_source_text(title)}".'
        )
    # A trailing column with no name and no values is left over from a spreadsheet, and is dropped.
    width = max(row.extent for row in (header_row, *body) if len(row.cells) == len(header_row.cells))
    widths = (_row_width(body, width, len(header_row.cells)), len(header_row.cells))
    return CsvLayout(dialect, unique_header_names(header_row.cells[:width]), header_row.cells, widths, header_row.end)


def _sample_rows(dialect: CsvDialect, text: str, start: int) -> list[_SampledRow]:
    rows: list[_SampledRow] = []
    while len(rows) < _SAMPLED_RECORDS and (line := _LINE.search(text, start)):
        start = line.start()
        cells, end, problem, _ = dialect.split(text, start)
        if problem or any(cells):
            rows.append(_SampledRow(cells, start, end, problem))
        start = end
    return rows


def _try_dialect(context: ReadContext, dialect: CsvDialect, rows: list[_SampledRow]) -> _DelimiterTrial:
    if not context.settings["header"]:
        # The publisher may have added a header since the dataset was configured.
        named = count_known_columns(rows[0].cells, context.columns)
        return _DelimiterTrial(dialect, rows, 0, named if named == len(context.columns) else 0)
    searched = rows if context.settings["skip_lines"] is None else rows[:1]
    known_columns = [count_known_columns(row.cells, context.columns) for row in searched]
    if max(known_columns):
        return _DelimiterTrial(dialect, rows, known_columns.index(max(known_columns)), max(known_columns))
    extents = [row.extent for row in rows if len(row.cells) == _usual_width(rows)]
    needed = max(median_low(extents), min(2, max(extents)))
    header_index = next((index for index, row in enumerate(searched) if row.extent >= needed), 0)
    return _DelimiterTrial(dialect, rows, header_index, known_columns=0)


def _usual_width(rows: list[_SampledRow]) -> int:
    """Returns the width of the rows that hold most of the cells."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: width * counts[width])


def _row_width(rows: list[_SampledRow], named: int, default: int) -> int:
    """
    Returns the number of cells to expect in a row.

    Extra trailing delimiters are part of the format if most rows have them. In a single row, they mean shifted cells.
    """
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else default
    return usual if usual >= named and all(row.extent <= named for row in rows if len(row.cells) == usual) else default


def _require_clear_header(name: str, text: str, rows: list[_SampledRow], header_index: int) -> None:
    """Raises an error if the detected header may be wrong. Without column_schema, detection relies on appearance."""
    header_row = rows[header_index]
    after = rows[header_index + 1 : header_index + 3]
    if (
        header_index
        and rows[header_index - 1].end == header_row.start
        and not text.startswith("#", rows[header_index - 1].start)
    ):
        # A line that is malformed, or nearly as wide as the rows, may be the header instead of a title.
        above = rows[header_index - 1]
        is_uncertain = bool(
            header_row.has_values or not after or above.problem or above.extent >= max(3, header_row.extent - 1)
        )
    else:
        is_data = _VALUE.fullmatch(header_row.cells[0]) or any(map(_FRACTION.fullmatch, header_row.cells))
        stands_apart = len(after) == 2 and header_row.end < after[0].start and after[0].end == after[1].start
        is_uncertain = bool(is_data) or (stands_apart and after[1].has_values and not after[0].has_values)
    if is_uncertain:
        line = text.count("\n", 0, header_row.start) + 1
        preview = text[header_row.start : header_row.end].strip()[:200]
        raise LakeError(
            f"Line {line} of {name} may not be its header: {redact_source_text(preview)}\n"
            "  Set skip_lines to the number of lines above the header, which may be 0. "
            'If there is none, set "header": false and list the columns in column_schema.'
        )
