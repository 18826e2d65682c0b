"""Reads one sheet of a workbook. A record's line number is its row number in the sheet."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import count_of
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.reader import Batch, Reading
from runtime.files.headers import listing
from runtime.files.workbook.sheets import LINE_BREAK, Sheet


def read_sheet(context: Reading, sheet: Sheet) -> Iterator[Batch]:
    settings = context.settings.copy()
    settings.update({"delimiter": ",", "quoting": True, "escape": None, "encoding": None})
    for batch in read_csv(replace(context, settings=settings, found={})):
        names = [name.replace(LINE_BREAK, " ") for name in batch.cells.column_names]
        cells = pa.table([pc.replace_substring(cells, LINE_BREAK, "\n") for cells in batch.cells.columns], names)
        numeric = {name: index for index, name in enumerate(names) if index in sheet.numeric_columns}
        text_lines = {name: sheet.text_lines[index] for name, index in numeric.items() if index in sheet.text_lines}
        yield replace(batch, cells=cells, exact=frozenset(numeric), text_lines=text_lines)
    if sheet.strays:
        context.warn(
            f"{context.member.name} has {count_of(len(sheet.strays), 'cell')} far from its table, which the load "
            f"leaves out: {listing((cell.address for cell in sheet.strays), 10)}."
        )
    if sheet.errors:
        context.warn(
            f"{context.member.name} has {count_of(sheet.errors, 'cell')} with an error such as #N/A. "
            "Each is read as its text, unless null_values lists it."
        )
