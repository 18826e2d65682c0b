"""Reads one sheet of a workbook. A record's line number is its row number in the sheet."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import format_count
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.reader import CellBatch, ReadContext
from runtime.files.headers import format_names
from runtime.files.workbook.sheets import LINE_BREAK, Sheet


def read_sheet(context: ReadContext, sheet: Sheet) -> Iterator[CellBatch]:
    settings = context.settings.copy()
    settings.update({"delimiter": ",", "quoting": True, "escape": None, "encoding": None})
    for batch in read_csv(replace(context, settings=settings, detected={})):
        names = [name.replace(LINE_BREAK, " ") for name in batch.cells.column_names]
        cells = pa.table([pc.replace_substring(cells, LINE_BREAK, "\n") for cells in batch.cells.columns], names)
        numeric = {name: index for index, name in enumerate(names) if index in sheet.numeric_columns}
        text_lines = {name: sheet.text_lines[index] for name, index in numeric.items() if index in sheet.text_lines}
        yield replace(batch, cells=cells, exact=frozenset(numeric), text_lines=text_lines)
    if sheet.strays:
        context.warn(
            f"{context.member.name} has {format_count(len(sheet.strays), 'cell')} far from its table, which the load "
            f"leaves out: {format_names((cell.address for cell in sheet.strays), 10)}."
        )
    if sheet.errors:
        context.warn(
            f"{context.member.name} has {format_count(sheet.errors, 'cell')} with an error such as #N/A. "
            "Each is read as its text, unless null_values lists it."
        )
