"""
Removes a file's margins: the few rows below the header or at the end that are not data, such as units or a footer.

A note, meaning a row with one cell of prose, is skipped with a warning. Any other unusual row might be data, and
dropping it would end a version in a history. In that case, the load fails and names the config key to set.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile
from statistics import median_low
from typing import NamedTuple

from medallion_lake.errors import LakeError, format_count, redact_source_text
from runtime.files.cells.spellings import NO_VALUE, TOTAL, VALUE
from runtime.files.formats.reader import CellBatch, LineRange, ReadContext
from runtime.files.headers import count_known_columns

_MAX_MARGIN_ROWS = 10
_SAMPLED_ROWS = 200
_SAMPLED_BYTES = 16 << 20
_SAMPLED_COLUMNS = 100
_NOTE = re.compile(r"(sources?|notes?|quelle|fuente|fonte|disclaimer|copyright)\b.*:|©|\*|\(\w\) ", re.I)
_TOP_KEY = "skip_rows_after_header"
_BOTTOM_KEY = "skip_last_rows"


class _EdgeRow(NamedTuple):
    line: int
    cells: dict[int, str]
    """The cells that have a value, by column index."""
    is_parsed: bool
    follows_a_gap: bool


def read_without_margins(
    read: Callable[[ReadContext], Iterator[CellBatch]], context: ReadContext
) -> Iterator[CellBatch]:
    skip_top = context.settings["skip_rows_after_header"]
    skip_bottom = context.settings["skip_last_rows"]
    part = context.part
    batches = read(context)
    if part.start and part.end:
        yield from batches
        return
    buffered = _first_rows(batches, skip_top or 0)
    first = _first_rows(read(replace(context, part=LineRange())), skip_top or 0) if part.start else buffered
    profile = _RowProfile(first.slice(skip_top or 0, _SAMPLED_ROWS), context)
    if not part.start:
        top_rows = _edge_rows(buffered.slice(0, skip_top or _MAX_MARGIN_ROWS + 1))
        buffered = buffered.slice(profile.count_margin_rows(_TOP_KEY, skip_top, top_rows))
    if part.end:
        _require_rows(first, (skip_top or 0) + _SAMPLED_ROWS, context)
        yield buffered
        yield from batches
        return
    keep = skip_bottom or _MAX_MARGIN_ROWS + 2
    for batch in batches:
        ready = max(0, len(buffered) - max(0, keep - len(batch)))
        if ready:
            yield buffered.slice(0, ready)
        buffered = buffered.slice(ready).concat(batch)
    if part.start:
        _require_rows(buffered, keep, context)
    bottom_rows = _edge_rows(buffered.slice(max(0, len(buffered) - keep)))[::-1]
    footer = profile.count_margin_rows(_BOTTOM_KEY, skip_bottom, bottom_rows)
    yield buffered.slice(0, max(0, len(buffered) - footer))


def _first_rows(batches: Iterator[CellBatch], skip_top: int) -> CellBatch:
    buffered = next(batches)
    while len(buffered) < skip_top + _SAMPLED_ROWS and (
        len(buffered) < skip_top or buffered.cells.nbytes < _SAMPLED_BYTES
    ):
        if (more := next(batches, None)) is None:
            break
        buffered = buffered.concat(more)
    return buffered


def _require_rows(edge: CellBatch, min_rows: int, context: ReadContext) -> None:
    if len(edge) < min_rows:
        raise LakeError(f"A part of {context.member.name} has too few rows to detect a footer or extra header rows.")


def _edge_rows(batch: CellBatch) -> list[_EdgeRow]:
    columns = [cells.to_pylist() for cells in batch.cells.columns[:_SAMPLED_COLUMNS]]
    rows: list[_EdgeRow] = []
    for row_index, origin in enumerate(batch.origin.to_pylist()):
        cells = {
            index: text
            for index, column in enumerate(columns)
            if (text := column[row_index]) and not NO_VALUE.fullmatch(text)
        }
        expected = rows[-1].line + 1 + "".join(rows[-1].cells.values()).count("\n") if rows else origin["line"]
        rows.append(_EdgeRow(origin["line"], cells, not origin["problem"], origin["line"] > expected))
    return rows


class _RowProfile:
    """A profile of the file's normal rows, which the rows at its edges are compared with."""

    def __init__(self, sample: CellBatch, context: ReadContext) -> None:
        self.context = context
        self.nulls = {
            *context.settings["null_values"],
            *(null for column in context.columns for null in column["null_values"]),
        }
        rows = [row for row in _edge_rows(sample) if row.is_parsed]
        self.width = median_low([len(row.cells) for row in rows] or [0])
        self.has_no_gaps = sum(row.follows_a_gap for row in rows[:-_MAX_MARGIN_ROWS] or rows[: len(rows) // 2]) == 0
        self.value_columns: set[int] = set()
        """The indexes of the columns that hold numbers or dates."""
        self.longest: dict[int, int] = {}
        text_columns = [column for column in context.columns if column["type"] == "string"]
        for index, header_name in enumerate(sample.cells.column_names[:_SAMPLED_COLUMNS]):
            cells = [row.cells[index] for row in rows if index in row.cells and len(row.cells) > 1]
            self.longest[index] = max(map(len, cells), default=0)
            fits = [bool(VALUE.fullmatch(cell)) for cell in cells if cell not in self.nulls]
            inner = fits[_MAX_MARGIN_ROWS:-_MAX_MARGIN_ROWS]
            if (
                sum(fits) >= max(2, len(fits) / 2)
                and sum(inner) >= 0.9 * len(inner)
                and not count_known_columns([header_name], text_columns)
            ):
                self.value_columns.add(index)

    def count_margin_rows(self, key: str, configured: int | None, rows: list[_EdgeRow]) -> int:
        """Returns how many rows to skip at one edge of the file. `rows` are ordered from that edge inwards."""
        name = self.context.member.name
        where = "at its end" if key == _BOTTOM_KEY else "below its header"
        if configured is not None:
            if row := next(filter(self._is_data, rows[:configured]), None):
                self.context.warn(f"{key} skips line {row.line:,} of {name}, which looks like a row. Check it.")
            return configured
        if (
            key == _BOTTOM_KEY
            and (unparsed := [*takewhile(lambda row: not row.is_parsed, rows)])
            and len(unparsed) < len(rows)
        ):
            self.context.warn(
                f"{name} ends with text that cannot be parsed. If that is a footer, set {key} to {len(unparsed)}."
            )
        edge = [*takewhile(lambda row: row.is_parsed and (self._non_values(row) or self._is_sparse(row)), rows)]
        count = max(
            (n for n, row in enumerate(edge, 1) if self._is_unusual(row, at_the_end=key == _BOTTOM_KEY)), default=0
        )
        if not count or len(edge) > _MAX_MARGIN_ROWS or count == len(rows) or self.width < 2:
            return 0
        first = min(edge[:count])
        message = f"{name} has {format_count(count, 'row')} {where} unlike the others, from line {first.line:,}"
        message += f': "{_preview(first)}"'
        if all(map(self._is_note, edge[:count])):
            self.context.warn(f"{message}. Skipped as a {'footer' if key == _BOTTOM_KEY else 'note'}.")
        elif self.context.is_profiling:
            self.context.warn(f"{message}. Skipped by setting {key}.")
            self.context.detected[key] = count
        else:
            raise LakeError(f"{message}.\n  Set {key} to {count} if that is not data, or to 0 if it is.")
        return count

    def _non_values(self, row: _EdgeRow) -> list[str]:
        cells = (cell for index, cell in row.cells.items() if index in self.value_columns)
        return [cell for cell in cells if not VALUE.fullmatch(cell) and cell not in self.nulls]

    def _is_sparse(self, row: _EdgeRow) -> bool:
        return 0 < len(row.cells) * 2 <= self.width

    def _is_data(self, row: _EdgeRow) -> bool:
        is_total = TOTAL.fullmatch(row.cells.get(0, ""))
        return bool(self.value_columns & row.cells.keys()) and not (
            self._non_values(row) or self._is_sparse(row) or is_total
        )

    def _is_note(self, row: _EdgeRow) -> bool:
        if len(row.cells) != 1:
            return False
        ((index, text),) = row.cells.items()
        is_unlike = self._non_values(row) or len(text) > 2 * self.longest[index] + 10
        return bool((is_unlike and len(text.split()) > 2) or (" " in text and _NOTE.match(text)))

    def _is_unusual(self, row: _EdgeRow, at_the_end: bool) -> bool:
        non_values = self._non_values(row)
        are_labels = len(non_values) == len(self.value_columns & row.cells.keys()) and (
            len(non_values) > 1 or len(non_values) == len(row.cells) or any(cell[0] in "([" for cell in non_values)
        )
        stands_apart = at_the_end and self.has_no_gaps and row.follows_a_gap and self._is_sparse(row)
        return self._is_note(row) or are_labels or stands_apart


def _preview(row: _EdgeRow) -> str:
    return redact_source_text(" ".join(", ".join(row.cells.values()).split())[:80])
