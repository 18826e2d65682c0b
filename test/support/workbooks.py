"""Builds Excel workbooks for tests. A cell is a value, or a (value, number format) pair."""

import datetime as dt
import io

import openpyxl
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904


def _cells(rows):
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            value, number_format = cell if isinstance(cell, tuple) else (cell, "General")
            if value is not None:
                yield row, column, value, "yyyy-mm-dd hh:mm" if isinstance(value, dt.date) else number_format


def xlsx(sheets, merged=(), from_1904=False, hidden=()):
    """`merged` lists ranges as (first row, last row, first column, last column), counted from 0."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row, column, value, number_format in _cells(rows):
            sheet.cell(row + 1, column + 1, value).number_format = number_format
        for top, bottom, left, right in merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(file)
    return file.getvalue()


def xls(sheets, merged=(), from_1904=False, hidden=()):
    book, file = xlwt.Workbook("utf-8", style_compression=2), io.BytesIO()
    book.dates_1904 = from_1904
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name in hidden)
        for row, column, value, number_format in _cells(rows):
            if str(value).startswith("#"):
                sheet.row(row).set_cell_error(column, value.replace("#N/A", "#N/A!"))
            else:
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=number_format))
        sheet.merged_ranges.extend(merged)
    book.save(file)
    return file.getvalue()
