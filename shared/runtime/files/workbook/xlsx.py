"""Reads xlsx, Excel's format since 2007, one row at a time."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import WorkSheetParser

from medallion_lake.errors import LakeError
from runtime.files.workbook.cell_text import ErrorCell, format_cell
from runtime.files.workbook.empty_cells import WithoutEmptyCells
from runtime.files.workbook.grid import FilledRow, Grid, filled_rows
from runtime.files.workbook.merged import MergedRange

_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NEVER_CALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_grids(file: IO[bytes], label: str) -> list[Grid]:
    parts = zipfile.ZipFile(file)
    for name in (name for name in parts.namelist() if name.endswith((".xml", ".rels"))):
        with parts.open(name) as part:
            if b"<!DOCTYPE" in part.read(1 << 16).replace(b"\0", b""):
                raise ValueError("its XML declares entities, which a workbook must not do")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return [
        Grid(sheet.title, sheet.sheet_state != "visible", partial(_rows, sheet), partial(_merged_ranges, sheet, label))
        for sheet in book.worksheets
    ]


def _rows(sheet: Any) -> Iterator[FilledRow]:
    """Uses the parser behind `iter_rows`, because `iter_rows` also generates every cell and row that the file omits."""
    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            WithoutEmptyCells(source),
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        yield from filled_rows((number - 1, _row_texts(sheet, cells)) for number, cells in parser.parse())


def _row_texts(sheet: Any, parsed: list[dict[str, Any]]) -> dict[int, str]:
    cells = (ReadOnlyCell(sheet, **cell) for cell in parsed if cell["value"] is not None)
    return {
        cell.column - 1: ErrorCell(cell.value)
        if cell.data_type == "e"
        else format_cell(cell.value, cell.number_format or "")
        for cell in cells
    }


def _merged_ranges(sheet: Any, label: str) -> list[MergedRange]:
    """
    Returns the merged ranges, and raises an error for a formula that has no stored value.

    In read-only mode, openpyxl reports both as empty cells, so this searches the sheet's XML.
    """
    references = set()
    rest = b""
    with sheet._get_source() as source:
        while block := source.read(1 << 20):
            text = rest + block
            rest = block[-(1 << 15) :]
            references.update(_MERGED.findall(text))
            if b"<f" in text and (formula := _NEVER_CALCULATED.search(text)):
                raise LakeError(
                    f'The formula in {formula[1].decode()} of "{sheet.title}" in {label} was never calculated. '
                    "Open the workbook in a spreadsheet program, and save it."
                )
    corners = (range_boundaries(reference.decode()) for reference in sorted(references))
    return [MergedRange(range(top - 1, bottom), range(left - 1, right)) for left, top, right, bottom in corners]
