"""`python -m local.excel_output FILE` writes a result, which it reads as `local.query` gives it, for Excel."""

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

_MOST_ROWS, _MOST_CHARACTERS, _MOST_DIGITS = 1_048_575, 32_767, 15
# XML has no control characters, so Excel writes them as _x0001_, and text of that form with its _ escaped.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[\dA-Fa-f]{4}_)")


def write_workbook(parts: Iterable[dict[str, Any]], path: str) -> None:
    book, kinds, count = Workbook(write_only=True), [], 0
    sheet = book.create_sheet("Result")
    for part in parts:
        if "columns" in part:
            kinds, header = (
                [it["kind"] for it in part["columns"]],
                [_cell(sheet, it["name"], "text") for it in part["columns"]],
            )
            for number, cell in enumerate(header, 1):
                cell.font = Font(bold=True)
                sheet.column_dimensions[get_column_letter(number)].width = max(len(cell.value), 12) + 2
            sheet.freeze_panes = "A2"
            sheet.append(header)
        for row in part.get("rows", ()):
            if (count := count + 1) > _MOST_ROWS:
                sys.exit(f"A sheet holds at most {_MOST_ROWS:,} rows. Ask for fewer, or write a .csv file.")
            sheet.append([_cell(sheet, text, kind) for text, kind in zip(row, kinds, strict=True)])
    book.save(path)


def _cell(sheet: Any, text: str | None, kind: str) -> Any:
    """Excel never takes text for a formula or a number in a cell that is marked as text."""
    if text is None or kind == "boolean":
        return text and text == "true"
    if kind == "number" and math.isfinite(float(text)) and len(Decimal(text).as_tuple().digits) <= _MOST_DIGITS:
        return Decimal(text)
    escaped = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(escaped.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
        sys.exit(f"A cell holds at most {_MOST_CHARACTERS:,} characters. Shorten it with substr, or write a .csv file.")
    cell = WriteOnlyCell(sheet, escaped)
    cell.data_type, cell.number_format = "s", "@"
    return cell


if __name__ == "__main__":
    write_workbook(map(json.loads, sys.stdin), sys.argv[1])
