"""Merged cells, of which a workbook stores the first alone."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from runtime.files.workbook.cell_text import Number, Row

_HEADER_ROWS = 50
_DATA = re.compile(r"\d{4}-\d\d-\d\d")


class Range(NamedTuple):
    """Counted from 0."""

    rows: range
    columns: range


def clipped(ranges: list[Range], columns: range) -> list[Range]:
    """Returns the ranges that begin within the columns, cut off at the last column and counted from the first."""
    return [
        Range(
            each.rows, range(each.columns.start - columns.start, min(each.columns.stop, columns.stop) - columns.start)
        )
        for each in ranges
        if each.columns.start in columns
    ]


def unmerged(rows: Iterator[Row], ranges: list[Range]) -> Iterator[Row]:
    """
    A header of several levels becomes its last row, with names such as "Sales 2025". Below it, a cell that spans rows
    is in each of them.
    """
    starting = defaultdict(list)
    for each in ranges:
        starting[each.rows.start].append(each)
    top = list(islice(rows, _HEADER_ROWS))
    above: Row = []
    for number, row in enumerate(top):
        is_level = number + 1 < len(top) and not _has_data(row) and _heads(row, top[number + 1], starting[number])
        if is_level:
            _spread(row, starting[number])
        if is_level or above:
            starting[number] = []
            above = [f"{upper} {lower}".strip() for upper, lower in zip_longest(above, row, fillvalue="")]
            top[number] = [] if is_level else above
        if not is_level and (above or (sum(map(bool, row)) > 1 and _has_data(row))):
            break
    running: list[tuple[Range, str]] = []
    for number, row in enumerate(chain(top, rows)):
        running = [(each, value) for each, value in running if number in each.rows]
        for each, value in running:
            row += [""] * (each.columns.start + 1 - len(row))
            row[each.columns.start] = value
        if sum(map(bool, row)) > 1:
            running += [(each, _at(row, each.columns.start)) for each in starting.get(number, ()) if len(each.rows) > 1]
        yield row


def _heads(row: Row, below: Row, ranges: list[Range]) -> bool:
    """Whether the row groups the names below it. A title, which spans them all, does not."""
    names = [place for place, cell in enumerate(below) if cell]
    groups = [each.columns for each in ranges if len(each.rows) == 1 and _at(row, each.columns.start)]
    others = [place for place, cell in enumerate(row) if cell and not any(place in group for group in groups)]
    is_title = not others and len(groups) == 1 and bool(names) and names[0] >= groups[0].start
    return bool(groups and names) and not (is_title or _has_data(below) or any(_at(below, place) for place in others))


def _spread(row: Row, ranges: list[Range]) -> None:
    for each in ranges:
        value = _at(row, each.columns.start)
        row += [""] * (each.columns.stop - len(row))
        row[each.columns.start : each.columns.stop] = [value] * len(each.columns)


def _has_data(row: Row) -> bool:
    """Years often head columns."""
    return any(_DATA.match(it) or (isinstance(it, Number) and not re.fullmatch(r"(19|20)\d\d", it)) for it in row)


def _at(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""
