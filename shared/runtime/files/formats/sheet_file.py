"""A workbook's sheet. A record's line is its row's number."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import count_of
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.reader import Batch, Reading
from runtime.files.headers import listing
from runtime.files.workbook.sheets import LINE_BREAK, Sheet


def read_sheet(reading: Reading, sheet: Sheet) -> Iterator[Batch]:
    settings = reading.settings.copy()
    settings.update({"delimiter": ",", "quoting": True, "escape": None, "encoding": None})
    for batch in read_csv(replace(reading, settings=settings, found={})):
        titles = [title.replace(LINE_BREAK, " ") for title in batch.cells.column_names]
        cells = pa.table([pc.replace_substring(cells, LINE_BREAK, "\n") for cells in batch.cells.columns], titles)
        numeric = {title: place for place, title in enumerate(titles) if place in sheet.number_places}
        text_lines = {title: sheet.text_lines[place] for title, place in numeric.items() if place in sheet.text_lines}
        yield replace(batch, cells=cells, exact=frozenset(numeric), text_lines=text_lines)
    if sheet.strays:
        reading.warn(
            f"{reading.member.name} has {count_of(len(sheet.strays), 'cell')} far from its table, which the load "
            f"leaves out: {listing((cell.address for cell in sheet.strays), 10)}."
        )
    if sheet.errors:
        reading.warn(
            f"{reading.member.name} has {count_of(sheet.errors, 'cell')} with an error such as #N/A. "
            "Each is read as its text, unless null_values lists it."
        )
