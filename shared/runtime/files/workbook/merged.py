"""Fills in merged cells. A workbook stores a value only in the first cell of a merged range."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from runtime.files.workbook.cell_text import NumberCell, Row

_HEADER_ROWS = 50
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class MergedRange(NamedTuple):
    """A range of merged cells. Rows and columns are counted from 0."""

    rows: range
    columns: range


def clip_ranges(ranges: list[MergedRange], columns: range) -> list[MergedRange]:
    """Returns the ranges that begin within the columns, cut off at the last column and counted from the first."""
    return [
        MergedRange(
            merged.rows,
            range(merged.columns.start - columns.start, min(merged.columns.stop, columns.stop) - columns.start),
        )
        for merged in ranges
        if merged.columns.start in columns
    ]


def fill_merged_cells(rows: Iterator[Row], ranges: list[MergedRange]) -> Iterator[Row]:
    """
    Yields the rows with their merged cells filled in.

    A multi-level header is collapsed into its last row, with names such as "Sales 2025". Below the header, a cell that
    spans several rows is repeated in each of those rows.
    """
    starting = defaultdict(list)
    for merged in ranges:
        starting[merged.rows.start].append(merged)
    top = list(islice(rows, _HEADER_ROWS))
    above: Row = []
    for number, row in enumerate(top):
        is_level = (
            number + 1 < len(top) and not _has_data(row) and _is_header_level(row, top[number + 1], starting[number])
        )
        if is_level:
            _fill_across(row, starting[number])
        if is_level or above:
            starting[number] = []
            above = [f"{upper} {lower}".strip() for upper, lower in zip_longest(above, row, fillvalue="")]
            top[number] = [] if is_level else above
        if not is_level and (above or (sum(map(bool, row)) > 1 and _has_data(row))):
            break
    open_ranges: list[tuple[MergedRange, str]] = []
    for number, row in enumerate(chain(top, rows)):
        open_ranges = [(merged, value) for merged, value in open_ranges if number in merged.rows]
        for merged, value in open_ranges:
            row += [""] * (merged.columns.start + 1 - len(row))
            row[merged.columns.start] = value
        if sum(map(bool, row)) > 1:
            open_ranges += [
                (merged, _cell_at(row, merged.columns.start))
                for merged in starting.get(number, ())
                if len(merged.rows) > 1
            ]
        yield row


def _is_header_level(row: Row, below: Row, ranges: list[MergedRange]) -> bool:
    """Returns whether the row is a header level that groups the names below it. A title spanning all names is not."""
    names = [index for index, cell in enumerate(below) if cell]
    groups = [merged.columns for merged in ranges if len(merged.rows) == 1 and _cell_at(row, merged.columns.start)]
    others = [index for index, cell in enumerate(row) if cell and not any(index in group for group in groups)]
    is_title = not others and len(groups) == 1 and bool(names) and names[0] >= groups[0].start
    return bool(groups and names) and not (
        is_title or _has_data(below) or any(_cell_at(below, index) for index in others)
    )


def _fill_across(row: Row, ranges: list[MergedRange]) -> None:
    for merged in ranges:
        value = _cell_at(row, merged.columns.start)
        row += [""] * (merged.columns.stop - len(row))
        row[merged.columns.start : merged.columns.stop] = [value] * len(merged.columns)


def _has_data(row: Row) -> bool:
    """Returns whether the row has a date or a number. Years do not count, because they are often column names."""
    return any(
        _DATE.match(cell) or (isinstance(cell, NumberCell) and not re.fullmatch(r"(19|20)\d\d", cell)) for cell in row
    )


def _cell_at(row: Row, index: int) -> str:
    return row[index] if index < len(row) else ""
