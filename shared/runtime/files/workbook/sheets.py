"""A workbook's sheets, each of which can be read as CSV whose lines are its rows."""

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

from medallion_lake.errors import LakeError, shown
from runtime.files.workbook.cell_text import Error, Number, Row
from runtime.files.workbook.extent import Cell, Extent, Occupancy
from runtime.files.workbook.grid import FilledRow, Grid
from runtime.files.workbook.merged import Range, clipped, unmerged

LINE_BREAK = "\v"
"""Stands for one within a cell. No workbook's text can hold it."""

_MARKED_DIGITS = re.compile(r"[.,]\d")
_MOST_MERGED_ROWS = 1000


@dataclass
class Sheet:
    """The fields after `label` are filled when the sheet is first opened. They count columns as the CSV does."""

    grid: Grid
    label: str
    number_places: set[int] = field(default_factory=set)
    """The columns that hold any real number."""
    text_lines: dict[int, list[int]] = field(default_factory=dict)
    """For each column, the lines on which a text cell may hold a number in a country's notation, such as 1.200."""
    errors: int = 0
    strays: list[Cell] = field(default_factory=list)
    """The cells that were left out for lying far from the table."""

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
        """The rows are spooled first, because the table's extent is known only after the last one."""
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
            ranges = clipped(merged, extent.columns)
            for line, row in enumerate(unmerged(_table_rows(_spooled(spool), extent, ranges), ranges), 1):
                self._note_kinds(line, row)
                padded = row + [""] * (len(extent.columns) - len(row)) if any(row) else []
                writer.writerow(
                    LINE_BREAK.join(cell.replace("\r\n", "\n").replace("\r", "\n").split("\n")) for cell in padded
                )
        return text.detach()

    def _note_kinds(self, line: int, row: Row) -> None:
        for place, cell in enumerate(row):
            if isinstance(cell, Number):
                self.number_places.add(place)
            elif isinstance(cell, Error):
                self.errors += 1
            elif _MARKED_DIGITS.search(cell):
                self.text_lines.setdefault(place, []).append(line)


def _spooled(spool: IO[bytes]) -> Iterator[FilledRow]:
    size = spool.tell()
    spool.seek(0)
    while spool.tell() < size:
        yield pickle.load(spool)


def _table_rows(rows: Iterator[FilledRow], extent: Extent, merged: list[Range]) -> Iterator[Row]:
    """Yields every row up to the last that a value or a merged cell reaches. A row without values is an empty list."""
    strays, expected = set(extent.strays), 0
    for number, cells in rows:
        row = ["" if (number, column) in strays else cells.get(column, "") for column in extent.columns]
        if any(row):
            yield from ([] for _ in range(expected, number))
            yield row
            expected = number + 1
    # A cell that is merged down to the sheet's end would add a million rows.
    ends = (each.rows.stop for each in merged if each.rows.start < expected and len(each.rows) <= _MOST_MERGED_ROWS)
    yield from ([] for _ in range(expected, max(ends, default=0)))


def sheets_of(file: IO[bytes], is_xls: bool, label: str, wanted: str | int | None) -> list[Sheet]:
    """The one that is wanted, by its name or its number from 1, or else all that are neither hidden nor empty."""
    with _library_errors(label):
        # Each library takes a while to import.
        if is_xls:
            from runtime.files.workbook.xls import grids
        else:
            from runtime.files.workbook.xlsx import grids
        all_grids = grids(file, label)
        if wanted is None:
            chosen = [grid for grid in all_grids if not grid.is_hidden and any(grid.rows())]
        elif isinstance(wanted, int):
            chosen = all_grids[wanted - 1 : wanted]
        else:
            chosen = [grid for grid in all_grids if grid.name.strip().lower() == wanted.strip().lower()]
    if not chosen:
        names = ", ".join(f'"{grid.name}"' for grid in all_grids)
        lack = "no sheet with values that is not hidden" if wanted is None else f"no sheet {json.dumps(wanted)}"
        raise LakeError(f"{label} has {lack}. Set sheet to a number from 1, or to one of: {names}.")
    return [Sheet(grid, label) for grid in chosen]


@contextmanager
def _library_errors(label: str) -> Iterator[None]:
    """The libraries raise errors of every kind on a damaged file, and warn of features that are not values."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except LakeError:
        raise
    except Exception as error:
        raise LakeError(
            f"{label} cannot be read as a workbook ({shown(str(error)[:200] or type(error).__name__)}). If it has a "
            "password, remove it. Otherwise fetch it again, or save it anew as xlsx."
        ) from None
