"""Reads delimited text. Arrow splits the lines that match a pattern for plain lines, and Python splits the rest."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from runtime.files.formats.csv_layout import CsvLayout, detect_layout
from runtime.files.formats.reader import CellBatch, ParsedRecord, ReadContext, as_tables, origin_table
from runtime.files.formats.text import MAX_LINE_CHARACTERS, read_blocks

# A pattern for many more columns exceeds RE2's memory limit.
_MAX_PLAIN_WIDTH = 1000


def read_csv(context: ReadContext) -> Iterator[CellBatch]:
    source = read_blocks(context)
    text = next(source, "")
    layout = detect_layout(context, text)
    line = text.count("\n", 0, layout.start) + 1
    text = text[layout.start :]
    part = context.part
    short_rows = context.settings["short_rows"]
    if part.start:
        source = read_blocks(context, part)
        line = part.line
        text = next(source, "")
    while True:
        more = next(source, "")
        max_lines = None if part.end is None else max(part.end - line, 0)
        batch, lines, rest = _read_block(text, line, max_lines, layout, short_rows, has_more=bool(more))
        yield batch
        line += lines
        text = rest + more
        if not more or (part.end and line >= part.end):
            part.next_line = line
            return


def _read_block(
    text: str, line: int, max_lines: int | None, layout: CsvLayout, short_rows: bool, has_more: bool
) -> tuple[CellBatch, int, str]:
    """
    Parses the records that start in the first `max_lines` lines of a block.

    Returns the batch, the number of lines read, and the text of any record that continues in the next block.
    """
    lines = pc.split_pattern(pa.array([text]), "\n").flatten()[:-1][:max_lines]
    plain = _find_plain_lines(lines, layout)
    records = []
    lines_done = 0
    rest = ""
    others = np.flatnonzero(~plain & (pc.binary_length(lines).to_numpy() > 0))
    starts = np.append(0, np.cumsum(pc.utf8_length(lines).to_numpy() + 1)) if len(others) else others
    for index in map(int, others):
        if index < lines_done:
            continue
        start = int(starts[index])
        cells, end, problem, unfinished = layout.dialect.split(text, start, layout.widths[0])
        if unfinished and has_more and len(text) - start < MAX_LINE_CHARACTERS:
            lines = lines[:index]
            plain = plain[:index]
            rest = text[start:]
            break
        is_row = problem or (any(cells) and (cells != layout.header_cells or len(cells) == 1))
        if is_row and not problem:
            problem = _width_problem(cells, layout, short_rows)
        if problem:
            records.append(ParsedRecord(line + index, problem, text[start : starts[index + 1] - 1], []))
            continue
        if is_row:
            records.append(ParsedRecord(line + index, None, None, [cell or None for cell in cells]))
        lines_done = index + text.count("\n", start, end)
        plain[index:lines_done] = False

    batch = CellBatch(*as_tables(records, layout.header))
    if plain.any():
        split = CellBatch(_split_plain(lines.filter(plain), layout), origin_table(np.flatnonzero(plain) + line))
        batch = split.concat(batch).sorted_by_line() if records else split
    return batch, max(len(lines), lines_done), rest


def _find_plain_lines(lines: pa.Array, layout: CsvLayout) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Returns a mask of the lines that Arrow can split."""
    dialect = layout.dialect
    named_count = len(layout.header)
    width = layout.widths[0]
    if width > _MAX_PLAIN_WIDTH or not dialect.delimiter.isascii():
        return np.zeros(len(lines), bool)
    delimiter = rf"\x{{{ord(dialect.delimiter):x}}}"
    pattern = dialect.plain_line_pattern(named_count).removesuffix("$") + delimiter * (width - named_count) + "$"
    plain = pc.and_(
        pc.match_substring_regex(lines, pattern),
        pc.match_substring_regex(lines, f'[^"{dialect.padding}{delimiter}]'),
    )
    if first_name := next(iter(layout.header_cells), None):
        # In concatenated files, a line that starts like the header may be a repeated header.
        plain = pc.and_not(plain, pc.starts_with(pc.utf8_ltrim(lines, f'"{dialect.padding}'), first_name))
    return np.array(plain)


def _split_plain(lines: pa.Array, layout: CsvLayout) -> pa.Table:
    dialect = layout.dialect
    names = [str(index) for index in range(layout.widths[0])]
    data = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=data.size + 1, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, quote_char=False if dialect.quoting is False else '"'),
        pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
    )
    trimmed = (pc.utf8_trim(cells, dialect.padding) for cells in table.columns[: len(layout.header)])
    return pa.table([pc.if_else(pc.equal(cells, ""), None, cells) for cells in trimmed], layout.header)


def _width_problem(cells: list[str], layout: CsvLayout, short_rows: bool) -> str | None:
    named_count = len(layout.header)
    if (len(cells) in layout.widths or (short_rows and len(cells) < layout.widths[0])) and not any(cells[named_count:]):
        return None
    if len(cells) in layout.widths:
        return f"has a value after its {named_count} columns"
    expected = f"{'the header' if layout.header_cells else 'column_schema'} has {named_count}"
    fix = ' (set "short_rows": true if rows leave out their empty last cells)' if len(cells) < named_count else ""
    noun = "field" if len(cells) == 1 else "fields"
    return f"has {len(cells)} {noun}, but {expected}{fix}"
