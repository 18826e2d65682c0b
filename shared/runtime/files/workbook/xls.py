"""Reads xls, Excel's format until 2003. A sheet has at most 65,536 rows, so the file is read into memory."""

import datetime as dt
import io
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import xlrd

from runtime.files.workbook.cell_text import ErrorCell, format_cell
from runtime.files.workbook.grid import FilledRow, Grid, filled_rows
from runtime.files.workbook.merged import MergedRange

_LAST_DAY = 2_957_003


def read_grids(file: IO[bytes], label: str) -> list[Grid]:
    book = xlrd.open_workbook(file_contents=file.read(), formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    return [
        Grid(sheet.name, bool(sheet.visibility), partial(_rows, sheet), partial(_merged_ranges, sheet))
        for sheet in book.sheets()
    ]


def _rows(sheet: Any) -> Iterator[FilledRow]:
    return filled_rows((row, _row_texts(sheet, row)) for row in range(sheet.nrows))


def _row_texts(sheet: Any, row: int) -> dict[int, str]:
    columns = (column for column, value in enumerate(sheet.row_values(row)) if value != "")
    return {column: _cell_text(sheet.book, sheet.cell(row, column)) for column in columns}


def _merged_ranges(sheet: Any) -> list[MergedRange]:
    return [MergedRange(range(top, bottom), range(left, right)) for top, bottom, left, right in sheet.merged_cells]


def _cell_text(book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return ErrorCell(xlrd.error_text_from_code[cell.value])
    if cell.ctype not in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
        return format_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")
    cell_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    pattern = cell_format.format_str if cell_format and cell_format.format_str else ""
    if cell.ctype == xlrd.XL_CELL_NUMBER or not 0 <= cell.value <= _LAST_DAY:
        return format_cell(cell.value, pattern)
    if pattern.lower().startswith(("[h", "[m", "[s")):
        return format_cell(dt.timedelta(cell.value), "")
    moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
    return format_cell(moment.time() if cell.value < 1 else moment, "")
