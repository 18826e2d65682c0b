"""The common interface to a sheet of an xls or xlsx workbook."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from runtime.files.workbook.merged import MergedRange

FilledRow = tuple[int, dict[int, str]]
"""A row's number, and its non-empty cells by column number. Rows and columns are counted from 0."""


class Grid(NamedTuple):
    name: str
    is_hidden: bool
    rows: Callable[[], Iterator[FilledRow]]
    """Yields only the rows that have a value, so that the empty part of a sheet costs nothing."""
    merged: Callable[[], list[MergedRange]]


def filled_rows(rows: Iterator[FilledRow]) -> Iterator[FilledRow]:
    """Drops the cells that are empty or hold only spaces, and the rows that have no other cells."""
    for number, cells in rows:
        if filled := {column: text for column, text in cells.items() if text.strip(" \t\u00a0")}:
            yield number, filled
