"""Lists a workbook's sheets, and converts a sheet to CSV with one line for each row."""

import csv
import io
import json
import pickle
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from tempfile import TemporaryFile
from typing import IO

from medallion_lake.errors import LakeError, redact_source_text
from runtime.files.workbook.cell_text import ErrorCell, NumberCell, Row
from runtime.files.workbook.extent import CellPosition, Extent, Occupancy
from runtime.files.workbook.grid import FilledRow, Grid
from runtime.files.workbook.merged import MergedRange, clip_ranges, fill_merged_cells

LINE_BREAK = "\v"
"""Replaces a line break inside a cell. The text of a workbook cannot contain this character."""

_MARKED_DIGITS = re.compile(r"[.,]\d")
_MAX_MERGED_ROWS = 1000


@dataclass
class Sheet:
    """One sheet. The fields after `label` are set when it is first opened, and use the CSV's column indexes."""

    grid: Grid
    label: str
    numeric_columns: set[int] = field(default_factory=set)
    """The indexes of the columns that have at least one numeric cell."""
    text_lines: dict[int, list[int]] = field(default_factory=dict)
    """For each column, the lines on which a text cell may hold a locale-dependent number, such as 1.200."""
    errors: int = 0
    strays: list[CellPosition] = field(default_factory=list)
    """The cells that were skipped because they are far from the table."""

    @property
    def name(self) -> str:
        return self.grid.name

    @contextmanager
    def open_as_csv(self) -> Iterator[IO[bytes]]:
        self._csv.seek(0)
        with open(self._csv.fileno(), "rb", closefd=False) as stream:
            yield stream

    @cached_property
    def _csv(self) -> IO[bytes]:
        """Writes the CSV. The rows are spooled to disk first, because the table's extent depends on all of them."""
        occupancy = Occupancy()
        with TemporaryFile() as spool:
            with _library_errors(self.label):
                merged = self.grid.merged()
                for filled in self.grid.rows():
                    occupancy.add(filled)
                    pickle.dump(filled, spool)
            extent = occupancy.extent(f'The sheet "{self.name}" of {self.label}')
            self.strays = extent.strays
            text = io.TextIOWrapper(TemporaryFile(buffering=0), "utf-8-sig", "replace", newline="")  # noqa: SIM115
            writer = csv.writer(text, lineterminator="\n")
            ranges = clip_ranges(merged, extent.columns)
            for line, row in enumerate(fill_merged_cells(_table_rows(_read_spool(spool), extent, ranges), ranges), 1):
                self._record_cell_types(line, row)
                padded = row + [""] * (len(extent.columns) - len(row)) if any(row) else []
                writer.writerow(
                    LINE_BREAK.join(cell.replace("\r\n", "\n").replace("\r", "\n").split("\n")) for cell in padded
                )
        return text.detach()

    def _record_cell_types(self, line: int, row: Row) -> None:
        for index, cell in enumerate(row):
            if isinstance(cell, NumberCell):
                self.numeric_columns.add(index)
            elif isinstance(cell, ErrorCell):
                self.errors += 1
            elif _MARKED_DIGITS.search(cell):
                self.text_lines.setdefault(index, []).append(line)


def _read_spool(spool: IO[bytes]) -> Iterator[FilledRow]:
    size = spool.tell()
    spool.seek(0)
    while spool.tell() < size:
        yield pickle.load(spool)


def _table_rows(rows: Iterator[FilledRow], extent: Extent, merged: list[MergedRange]) -> Iterator[Row]:
    """Yields every row up to the last that a value or a merged cell reaches. A row without values is an empty list."""
    strays = set(extent.strays)
    next_row = 0
    for number, cells in rows:
        row = ["" if (number, column) in strays else cells.get(column, "") for column in extent.columns]
        if any(row):
            yield from ([] for _ in range(next_row, number))
            yield row
            next_row = number + 1
    # A cell that is merged down to the sheet's end would add a million rows.
    ends = (area.rows.stop for area in merged if area.rows.start < next_row and len(area.rows) <= _MAX_MERGED_ROWS)
    yield from ([] for _ in range(next_row, max(ends, default=0)))


def list_sheets(file: IO[bytes], is_xls: bool, label: str, selected: str | int | None) -> list[Sheet]:
    """
    Returns the sheet that `selected` names or numbers (from 1). By default, returns all visible, non-empty sheets.
    """
    with _library_errors(label):
        # The libraries are imported here because each import is slow.
        if is_xls:
            from runtime.files.workbook.xls import read_grids
        else:
            from runtime.files.workbook.xlsx import read_grids
        all_grids = read_grids(file, label)
        if selected is None:
            chosen = [grid for grid in all_grids if not grid.is_hidden and any(grid.rows())]
        elif isinstance(selected, int):
            chosen = all_grids[selected - 1 : selected]
        else:
            chosen = [grid for grid in all_grids if grid.name.strip().lower() == selected.strip().lower()]
    if not chosen:
        names = ", ".join(f'"{grid.name}"' for grid in all_grids)
        problem = "no visible sheet with values" if selected is None else f"no sheet {json.dumps(selected)}"
        raise LakeError(f"{label} has {problem}. Set sheet to a number from 1, or to one of: {names}.")
    return [Sheet(grid, label) for grid in chosen]


@contextmanager
def _library_errors(label: str) -> Iterator[None]:
    """
    Converts the libraries' errors, which can be of any type for a damaged file, to LakeError.

    Also hides the libraries' warnings, which concern features other than cell values.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except LakeError:
        raise
    except Exception as error:
        raise LakeError(
            f"{label} cannot be read as a workbook "
            f"({redact_source_text(str(error)[:200] or type(error).__name__)}). If it has a "
            "password, remove it. Otherwise fetch it again, or save it again as xlsx."
        ) from None
