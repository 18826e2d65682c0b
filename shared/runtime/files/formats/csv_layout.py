"""A delimited file's delimiter, header and width, judged by its first records."""

import re
from collections import Counter
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from medallion_lake.errors import LakeError, count_of, shown
from runtime.files.formats.csv_dialect import Dialect
from runtime.files.formats.reader import Reading
from runtime.files.headers import count_known, distinct_titles

_DELIMITERS = (",", "\t", ";", "|")
_SAMPLED_RECORDS = 200
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)
_LINE = re.compile(r"[^\n]")
_VALUE = re.compile(r"[-+$€£]?\d[\d.,/: T-]*")
_YEAR = re.compile(r"(19|20)\d\d")
_FRACTION = re.compile(r"[-+$€£]?[\d.,]*\d[.,]\d+")


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    header: list[str]
    header_cells: list[str]
    """As written, to know the header if it comes again."""
    widths: tuple[int, int]
    """The cells in a usual row, and in the header's line. Any beyond the header's names must be empty."""
    start: int
    """Where the rows begin."""


class _Row(NamedTuple):
    cells: list[str]
    start: int
    end: int
    problem: str | None

    @property
    def extent(self) -> int:
        """Its cells, without the empty ones at its end."""
        return max((place for place, cell in enumerate(self.cells, 1) if cell), default=0)

    @property
    def has_values(self) -> bool:
        """Years often head columns, though not the first."""
        return any(
            _VALUE.fullmatch(cell) and not (place and _YEAR.fullmatch(cell)) for place, cell in enumerate(self.cells)
        )


class _Attempt(NamedTuple):
    dialect: Dialect
    rows: list[_Row]
    first: int
    """The header's place among the rows."""
    known: int
    """How many columns of column_schema it names."""

    @property
    def score(self) -> tuple[int, bool, int, int]:
        width = self.rows[self.first].extent
        usual = _usual_width(self.rows[self.first :])
        fitting = sum(row.extent <= width <= len(row.cells) for row in self.rows[self.first :])
        return self.known, min(width, usual) > 1, fitting, -self.first


def detect_layout(reading: Reading, text: str) -> Layout:
    settings, name = reading.settings, reading.member.name
    declared = _DECLARED.match(text)
    start = declared.end() if declared else 0
    for _ in range(settings["skip_lines"] or 0):
        start = text.find("\n", start) + 1 or len(text)
    is_tsv = name.lower().endswith((".tsv", ".tab")) and "\t" in text[start : start + 65536]
    fixed = (declared and declared[1]) or settings["delimiter"] or "\t" * is_tsv
    dialects = [Dialect(each, settings["quoting"], settings["escape"]) for each in fixed or _DELIMITERS]
    attempts = [_attempt(reading, dialect, rows) for dialect in dialects if (rows := _rows(dialect, text, start))]
    names = [column["headers"][0] for column in reading.columns]
    if not attempts and not settings["header"]:
        return Layout(dialects[0], names, [], (len(names), len(names)), len(text))
    if not attempts:
        raise LakeError(f"{name} is empty: it has not even a header. Check the source.")
    best, *tied = [attempt for attempt in attempts if attempt.score == max(each.score for each in attempts)]
    if tied and best.score[1]:
        choices = " or ".join(repr(attempt.dialect.delimiter) for attempt in (best, *tied))
        raise LakeError(f"{name} could be separated by {choices}. Set delimiter.")
    dialect, rows, first, known = best
    top, body = rows[first], rows[first + 1 :]
    if len(top.cells) > 1:
        reading.found["delimiter"] = dialect.delimiter
    if not settings["header"] and not known:
        names = names or distinct_titles([""] * max(row.extent for row in rows))
        return Layout(dialect, names, [], (_row_width(rows, len(names), len(names)), len(names)), start)
    if top.problem:
        raise LakeError(f"The header of {name} {top.problem}.")
    if not reading.columns and settings["skip_lines"] is None:
        _require_clear_header(name, text, rows, first)
    if first:
        above = text.count("\n", start, top.start)
        title = text[rows[0].start : rows[0].end].strip(f"{dialect.delimiter}\n")[:80]
        reading.warn(f'{name} has {count_of(above, "line")} above its header, taken for a title: "{shown(title)}".')
    # A column with neither a name nor a value is a spreadsheet's leftover.
    width = max(row.extent for row in (top, *body) if len(row.cells) == len(top.cells))
    widths = (_row_width(body, width, len(top.cells)), len(top.cells))
    return Layout(dialect, distinct_titles(top.cells[:width]), top.cells, widths, top.end)


def _rows(dialect: Dialect, text: str, start: int) -> list[_Row]:
    rows: list[_Row] = []
    while len(rows) < _SAMPLED_RECORDS and (line := _LINE.search(text, start)):
        start = line.start()
        cells, end, problem, _ = dialect.split(text, start)
        if problem or any(cells):
            rows.append(_Row(cells, start, end, problem))
        start = end
    return rows


def _attempt(reading: Reading, dialect: Dialect, rows: list[_Row]) -> _Attempt:
    if not reading.settings["header"]:
        # The publisher may have added one.
        named = count_known(rows[0].cells, reading.columns)
        return _Attempt(dialect, rows, 0, named if named == len(reading.columns) else 0)
    searched = rows if reading.settings["skip_lines"] is None else rows[:1]
    known = [count_known(row.cells, reading.columns) for row in searched]
    if max(known):
        return _Attempt(dialect, rows, known.index(max(known)), max(known))
    extents = [row.extent for row in rows if len(row.cells) == _usual_width(rows)]
    needed = max(median_low(extents), min(2, max(extents)))
    return _Attempt(dialect, rows, next((place for place, row in enumerate(searched) if row.extent >= needed), 0), 0)


def _usual_width(rows: list[_Row]) -> int:
    """The width of the rows that hold most of the cells."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: width * counts[width])


def _row_width(rows: list[_Row], named: int, otherwise: int) -> int:
    """Where most rows end in extra delimiters, those belong to the format. In a single row they mean shifted cells."""
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else otherwise
    return (
        usual if usual >= named and all(row.extent <= named for row in rows if len(row.cells) == usual) else otherwise
    )


def _require_clear_header(name: str, text: str, rows: list[_Row], first: int) -> None:
    """Without column_schema, only a line's look says that it is the header."""
    top, after = rows[first], rows[first + 1 : first + 3]
    if first and rows[first - 1].end == top.start and not text.startswith("#", rows[first - 1].start):
        # A line that is broken, or nearly as wide as the rows, may be the header and no title.
        above = rows[first - 1]
        doubtful = bool(top.has_values or not after or above.problem or above.extent >= max(3, top.extent - 1))
    else:
        is_data = _VALUE.fullmatch(top.cells[0]) or any(map(_FRACTION.fullmatch, top.cells))
        stands_apart = len(after) == 2 and top.end < after[0].start and after[0].end == after[1].start
        doubtful = bool(is_data) or (stands_apart and after[1].has_values and not after[0].has_values)
    if doubtful:
        line = text.count("\n", 0, top.start) + 1
        raise LakeError(
            f"Line {line} of {name} may not be its header: {shown(text[top.start : top.end].strip()[:200])}\n"
            "  Set skip_lines to the number of lines above the header, which may be 0. "
            'If there is none, set "header": false and list the columns in column_schema.'
        )
