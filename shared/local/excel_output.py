"""
`python -m local.excel_output FILE` writes a query result to an Excel workbook.

The result arrives on standard input as JSON lines, in the format of `local.query`.
"""

import json
import math
import re
import sys
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

_MAX_ROWS = 1_048_575
_MAX_CHARACTERS = 32_767
_MAX_DIGITS = 15
# XML cannot hold control characters, so Excel writes them as _x0001_. Text of that form needs its first _ escaped.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[\dA-Fa-f]{4}_)")


def write_workbook(parts: Iterable[dict[str, Any]], path: str) -> None:
    book = Workbook(write_only=True)
    kinds = []
    row_count = 0
    sheet = book.create_sheet("Result")
    for part in parts:
        if "columns" in part:
            kinds = [column["kind"] for column in part["columns"]]
            header = [_cell(sheet, column["name"], "text") for column in part["columns"]]
            for number, cell in enumerate(header, 1):
                cell.font = Font(bold=True)
                sheet.column_dimensions[get_column_letter(number)].width = max(len(cell.value), 12) + 2
            sheet.freeze_panes = "A2"
            sheet.append(header)
        for row in part.get("rows", ()):
            row_count += 1
            if row_count > _MAX_ROWS:
                sys.exit(f"A sheet holds at most {_MAX_ROWS:,} rows. Select fewer rows, or write a .csv file.")
            sheet.append([_cell(sheet, text, kind) for text, kind in zip(row, kinds, strict=True)])
    book.save(path)


def _cell(sheet: Any, text: str | None, kind: str) -> Any:
    """Returns a cell's value. Text goes in a text-formatted cell, so Excel never reads it as a formula or a number."""
    if text is None:
        return None
    if kind == "boolean":
        return text == "true"
    if kind == "number" and math.isfinite(float(text)) and len(Decimal(text).as_tuple().digits) <= _MAX_DIGITS:
        return Decimal(text)
    escaped = _ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
    if len(escaped.encode("utf-16-le")) > 2 * _MAX_CHARACTERS:
        sys.exit(
            f"A cell holds at most {_MAX_CHARACTERS:,} characters. Shorten the value with substr, or write a .csv file."
        )
    cell = WriteOnlyCell(sheet, escaped)
    cell.data_type = "s"
    cell.number_format = "@"
    return cell


if __name__ == "__main__":
    write_workbook(map(json.loads, sys.stdin), sys.argv[1])
