"""Excel's format until 2003. It has at most 65,536 rows, and is read whole."""

import datetime as dt
import io
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import xlrd

from runtime.files.workbook.cell_text import Error, as_text
from runtime.files.workbook.grid import FilledRow, Grid, filled_rows
from runtime.files.workbook.merged import Range

_LAST_DAY = 2_957_003


def grids(file: IO[bytes], label: str) -> list[Grid]:
    book = xlrd.open_workbook(file_contents=file.read(), formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    return [Grid(it.name, bool(it.visibility), partial(_rows, it), partial(_merged, it)) for it in book.sheets()]


def _rows(sheet: Any) -> Iterator[FilledRow]:
    return filled_rows((row, _texts(sheet, row)) for row in range(sheet.nrows))


def _texts(sheet: Any, row: int) -> dict[int, str]:
    columns = (column for column, value in enumerate(sheet.row_values(row)) if value != "")
    return {column: _text(sheet.book, sheet.cell(row, column)) for column in columns}


def _merged(sheet: Any) -> list[Range]:
    return [Range(range(top, bottom), range(left, right)) for top, bottom, left, right in sheet.merged_cells]


def _text(book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return Error(xlrd.error_text_from_code[cell.value])
    if cell.ctype not in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
        return as_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, "")
    known = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    pattern = (known and known.format_str) or ""
    if cell.ctype == xlrd.XL_CELL_NUMBER or not 0 <= cell.value <= _LAST_DAY:
        return as_text(cell.value, pattern)
    if pattern.lower().startswith(("[h", "[m", "[s")):
        return as_text(dt.timedelta(cell.value), "")
    moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
    return as_text(moment.time() if cell.value < 1 else moment, "")
