"""Excel's format since 2007, read a row at a time."""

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
from runtime.files.workbook.cell_text import Error, as_text
from runtime.files.workbook.empty_cells import WithoutEmptyCells
from runtime.files.workbook.grid import FilledRow, Grid, filled_rows
from runtime.files.workbook.merged import Range

_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NEVER_CALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def grids(file: IO[bytes], label: str) -> list[Grid]:
    parts = zipfile.ZipFile(file)
    for name in (name for name in parts.namelist() if name.endswith((".xml", ".rels"))):
        with parts.open(name) as part:
            if b"<!DOCTYPE" in part.read(1 << 16).replace(b"\0", b""):
                raise ValueError("a part of it declares entities, which no workbook does")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return [
        Grid(sheet.title, sheet.sheet_state != "visible", partial(_rows, sheet), partial(_merged, sheet, label))
        for sheet in book.worksheets
    ]


def _rows(sheet: Any) -> Iterator[FilledRow]:
    """Uses the parser behind `iter_rows`, because `iter_rows` makes up every cell and row that the file leaves out."""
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
        yield from filled_rows((number - 1, _texts(sheet, cells)) for number, cells in parser.parse())


def _texts(sheet: Any, parsed: list[dict[str, Any]]) -> dict[int, str]:
    cells = (ReadOnlyCell(sheet, **cell) for cell in parsed if cell["value"] is not None)
    return {
        cell.column - 1: Error(cell.value) if cell.data_type == "e" else as_text(cell.value, cell.number_format or "")
        for cell in cells
    }


def _merged(sheet: Any, label: str) -> list[Range]:
    """Reading by rows, openpyxl tells neither these nor a formula without its value from an empty cell."""
    found, rest = set(), b""
    with sheet._get_source() as source:
        while block := source.read(1 << 20):
            text, rest = rest + block, block[-(1 << 15) :]
            found.update(_MERGED.findall(text))
            if b"<f" in text and (formula := _NEVER_CALCULATED.search(text)):
                raise LakeError(
                    f'The formula in {formula[1].decode()} of "{sheet.title}" in {label} was never calculated. '
                    "Open the workbook in a spreadsheet program, and save it."
                )
    corners = (range_boundaries(each.decode()) for each in sorted(found))
    return [Range(range(top - 1, bottom), range(left - 1, right)) for left, top, right, bottom in corners]
